-- The store: entries, load locks and one-time tokens.

-- "if not exists" would need the right to create schemas even if this one exists.
do $$
begin
    if to_regnamespace('@schema@') is null then
        create schema @schema@;
    end if;
end
$$;

create table @schema@.migrations (
    version    integer primary key,
    name       text not null,
    applied_at timestamptz not null default now()
);

-- Entries and locks may be lost at any time, so they skip the write-ahead log.
create unlogged table @schema@.store (
    key        text collate "C" primary key,
    value      bytea not null,
    expires_at timestamptz not null,
    -- A write of an earlier rank in the same epoch is late, and is skipped.
    rank_epoch bigint not null default 0,
    rank_seq   bigint not null default 0
) with (autovacuum_vacuum_scale_factor = 0.05);
create index on @schema@.store (expires_at);

create unlogged table @schema@.locks (
    key        text collate "C" primary key,
    owner      bytea not null,
    expires_at timestamptz not null
);
create index on @schema@.locks (expires_at);

create table @schema@.tokens (
    key        text collate "C" primary key,
    value      bytea not null,
    lineage    text not null,
    expires_at timestamptz not null
);
create index on @schema@.tokens (expires_at);

-- Hot statements are PL/pgSQL functions because those keep their plans in the
-- server, where a connection pooler cannot lose them. Such a plan may be made
-- while a table is empty and used when it is large, hence the planner settings.

create function @schema@.store_get(keys text[]) returns bytea[]
language plpgsql stable
set plan_cache_mode = force_generic_plan set enable_seqscan = off set jit = off
as $$
begin
    -- "offset 0" keeps the planner from choosing the index on expires_at.
    return array(
        select (select e.value
                from (select * from @schema@.store s where s.key = k offset 0) e
                where e.expires_at > statement_timestamp())
        from unnest(keys) k);
end
$$;

-- Writers take rows in key order, so that two batches cannot deadlock.
create function @schema@.store_set(keys text[], vals bytea[], micros bigint[], epochs bigint[], seqs bigint[]) returns void
language plpgsql
as $$
begin
    insert into @schema@.store as s (key, value, expires_at, rank_epoch, rank_seq)
    select distinct on (r.k collate "C") r.k, r.v, statement_timestamp() + r.us * interval '1 microsecond', r.epoch, r.seq
    from unnest(keys, vals, micros, epochs, seqs) with ordinality r (k, v, us, epoch, seq, n)
    order by r.k collate "C", r.n desc
    on conflict (key) do update
    set value = excluded.value, expires_at = excluded.expires_at, rank_epoch = excluded.rank_epoch, rank_seq = excluded.rank_seq
    where s.rank_epoch <> excluded.rank_epoch or s.rank_seq <= excluded.rank_seq or s.expires_at <= statement_timestamp();
end
$$;

create function @schema@.lock_take(keys text[], taker bytea, micros bigint) returns boolean[]
language sql
as $$
    with taken as (
        insert into @schema@.locks as l (key, owner, expires_at)
        select k, taker, statement_timestamp() + micros * interval '1 microsecond'
        from unnest(keys) k order by k collate "C"
        on conflict (key) do update set owner = excluded.owner, expires_at = excluded.expires_at
        where l.expires_at <= statement_timestamp()
        returning l.key)
    select array(select k in (select key from taken) from unnest(keys) k)
$$;

create function @schema@.lock_release(keys text[], holder bytea) returns void
language sql
as $$
    delete from @schema@.locks where key in (
        select key from @schema@.locks where key = any (keys) and owner = holder
        order by key for update)
$$;

-- Names a run of commits from which none has been lost. It outlasts a restart and
-- a crash, but not a promotion or a restore, which can undo the taking of a token.
create function @schema@.lineage() returns text
language plpgsql
as $$
begin
    return concat_ws('/',
        (select system_identifier from pg_control_system()),
        (select oid from pg_catalog.pg_database where datname = current_database()),
        '@schema@.tokens'::regclass::oid,
        left(pg_walfile_name(pg_current_wal_lsn()), 8)); -- the timeline
exception when insufficient_privilege or feature_not_supported or object_not_in_prerequisite_state then
    -- Where the timeline is hidden, any restart may have changed it.
    return concat_ws('/', extract(epoch from pg_postmaster_start_time()), '@schema@.tokens'::regclass::oid);
end
$$;

create function @schema@.token_put(token text, content bytea, micros bigint) returns void
language sql
as $$
    insert into @schema@.tokens (key, value, lineage, expires_at)
    values (token, content, @schema@.lineage(), statement_timestamp() + micros * interval '1 microsecond')
    on conflict (key) do update set value = excluded.value, lineage = excluded.lineage, expires_at = excluded.expires_at
$$;

create function @schema@.token_take(token text) returns bytea
language sql
as $$
    delete from @schema@.tokens where key = token
    returning case when expires_at > statement_timestamp() and lineage = @schema@.lineage() then value end
$$;

-- Removes up to batch expired rows from a table that has expires_at.
create function @schema@.collect_expired(target regclass, batch integer) returns integer
language plpgsql
as $$
declare
    n integer;
begin
    execute format(
        'delete from %1$s where ctid = any (array(
             select ctid from %1$s where expires_at <= statement_timestamp()
             order by expires_at limit $1 for update skip locked))', target)
    using batch;
    get diagnostics n = row_count;
    return n;
end
$$;

revoke all on all functions in schema @schema@ from public;
