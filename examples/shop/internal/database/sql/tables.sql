-- Valid in both SQLite and Postgres.
create table if not exists seed (digest text not null);
create table if not exists tenant (id text primary key, name text not null);
create table if not exists genre (id integer primary key, name text not null);

create table if not exists member (
    tenant text not null,
    id     text not null,
    role   text not null,
    primary key (tenant, id)
);

create table if not exists album (
    tenant text    not null,
    id     integer not null,
    title  text    not null,
    artist text    not null,
    primary key (tenant, id)
);

create table if not exists track (
    tenant   text    not null,
    id       integer not null,
    album_id integer,
    genre_id integer,
    name     text    not null,
    cents    integer not null,
    primary key (tenant, id)
);
create index if not exists track_by_album on track (tenant, album_id);

create table if not exists sale (
    tenant   text      not null,
    track_id integer   not null,
    country  text      not null,
    cents    integer   not null,
    sold_at  timestamp not null default current_timestamp
);
create index if not exists sale_by_tenant on sale (tenant, sold_at);
