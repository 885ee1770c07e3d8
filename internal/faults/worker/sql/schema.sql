-- The source. Each row is in one of the tables; only the second has triggers.
create table plain (
    tenant  text not null,
    id      integer not null,
    version bigint not null default 0,
    primary key (tenant, id)
);
create table watched (like plain including all);
