-- Several statements in one message are one transaction, which holds this lock.
select pg_advisory_xact_lock(hashtextextended('freshet graphql operations', 0));

-- A session remembers that the schema was absent until it next locks a table, and
-- an advisory lock is none. So "if not exists" would miss what the last holder made.
select from pg_catalog.pg_namespace limit 1;

create schema if not exists @schema@;

create table if not exists @schema@.operations (
    name     text primary key,
    document text not null,
    sql      text not null,
    params   text[] not null default '{}',
    scope    text not null check (scope in ('global', 'tenant', 'user', 'tenant-user')),
    domains  text[] not null default '{}',
    ttl      interval check (ttl > interval '0' and ttl < interval '100 years'),
    history  boolean not null default false,
    enabled  boolean not null default true,
    -- The format of the row. A server skips one that it does not know.
    format   integer not null default 1
);
