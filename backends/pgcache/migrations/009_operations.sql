-- Views for operators, and the rights of other roles.

-- What hubs have reported, by the hour, for a week.
create table @schema@.stats (
    cache        text not null,
    hour         timestamptz not null,
    hits         bigint not null,
    misses       bigint not null,
    hit_seconds  double precision not null,
    miss_seconds double precision not null,
    expires_at   timestamptz not null,
    primary key (cache, hour)
);

-- Adds a JSON array of counts, whose fields are named as the columns.
create function @schema@.stats_add(counts json) returns void
language sql
as $$
    insert into @schema@.stats as s
    select cache, date_trunc('hour', now(), 'UTC'), hits, misses, hit_seconds, miss_seconds, now() + interval '7 days'
    from json_populate_recordset(null::@schema@.stats, counts) order by cache
    on conflict (cache, hour) do update set
        hits = s.hits + excluded.hits, misses = s.misses + excluded.misses,
        hit_seconds = s.hit_seconds + excluded.hit_seconds, miss_seconds = s.miss_seconds + excluded.miss_seconds
$$;

create view @schema@.cache_stats as
select cache, sum(hits)::bigint as hits, sum(misses)::bigint as misses,
       sum(hits)::float8 / nullif(sum(hits + misses), 0)::float8 as hit_rate,
       1000 * sum(hit_seconds) / nullif(sum(hits), 0)::float8 as hit_ms,
       1000 * sum(miss_seconds) / nullif(sum(misses), 0)::float8 as miss_ms
from @schema@.stats where hour > now() - interval '24 hours' group by cache;

-- A hub's keys have the form namespace/cache/digest, with "_" for no namespace
-- and the cache's name escaped as in a URL's query.
create function @schema@.cache_of(key text) returns text
language plpgsql stable
as $$
declare
    escaped text := regexp_replace(key, '^_/|/[^/]*$', '', 'g');
begin
    if escaped !~ '[%+]' then
        return escaped;
    end if;
    return (select convert_from(string_agg(
                case when length(m[1]) = 3 then decode(right(m[1], 2), 'hex') else convert_to(m[1], 'UTF8') end, '' order by n), 'UTF8')
            from regexp_matches(replace(escaped, '+', ' '), '%(?!00)[0-9A-F]{2}|.', 'g') with ordinality r (m, n));
exception when data_exception then
    return escaped;
end
$$;

create view @schema@.entries as
select 'hub' as source, @schema@.cache_of(key) collate "default" as cache, null as tenant, null as role,
       substring(key from '[^/]*$') collate "default" as key, pg_column_size(value) as bytes, expires_at
from @schema@.store where expires_at > now()
union all
select 'sql', query_type, tenant, role, key, coalesce(pg_column_size(response), 0), expires_at
from @schema@.responses where expires_at > now();

create view @schema@.storage as
select cache, coalesce(e.entries, 0) as entries, coalesce(e.bytes, 0) as entry_bytes,
       coalesce(h.versions, 0) as history_versions, coalesce(h.bytes, 0) as history_bytes, c.retention, c.compress_after
from (select cache, count(*) as entries, sum(bytes) as bytes from @schema@.entries group by cache) e
full join (select cache, sum(cardinality(items)) as versions, sum(pg_column_size(vals)) as bytes
           from @schema@.history_rows group by cache) h using (cache)
full join @schema@.history_caches c using (cache);

-- storage and cache_stats together, with zeros for NULLs and times in nanoseconds.
create view @schema@.cache_status as
select cache, coalesce(entries, 0) as entries, coalesce(entry_bytes, 0) as entry_bytes,
       coalesce(history_versions, 0) as history_versions, coalesce(history_bytes, 0) as history_bytes,
       coalesce(retention, '0') as retention, coalesce(hits, 0) as hits, coalesce(misses, 0) as misses,
       coalesce(hit_ms * 1e6, 0)::bigint as hit_ns, coalesce(miss_ms * 1e6, 0)::bigint as miss_ns
from @schema@.storage full join @schema@.cache_stats using (cache);

-- A row with no tenant is the version for entries that have none.
create view @schema@.versions as
with changes as (
    select name, tenant, sum(n) as n, max(at) as at
    from (select name, tenant, changes, changed_at from @schema@.counts
          union all
          select name, tenant, 1, at from @schema@.log where key in ('', '@') and @schema@.is_domain(name)
    ) u (name, tenant, n, at)
    group by name, tenant
), tenants as (
    select name, '' collate "C" as tenant, sum(n) as n, max(at) as at from changes group by name
    union all
    select c.name, c.tenant, c.n + coalesce(shared.n, 0), greatest(c.at, shared.at)
    from changes c left join changes shared on shared.name = c.name and shared.tenant = ''
    where c.tenant <> '')
select t.name as domain, t.tenant, (t.n + coalesce(everything.n, 0))::bigint as version, greatest(t.at, everything.at) as changed_at
from tenants t left join changes everything on everything.name = ''
where t.name <> '';

create view @schema@.log_status as
select (select count(*) from @schema@.log) as changes,
       (select min(at) from @schema@.log) as oldest_change,
       (select count(*) from @schema@.marks) as tags,
       (select min(xact_start) from pg_catalog.pg_stat_activity where backend_xid is not null) as oldest_writer,
       (select audit_retention from @schema@.settings) as audit_retention;

-- Lets a role do all that a hub and the command line do, but migrate and watch.
create function @schema@.grant_service(to_role regrole) returns void
language plpgsql
as $$
begin
    execute format('grant usage on schema @schema@ to %1$s;'
        'grant select, insert, update, delete on all tables in schema @schema@ to %1$s;'
        'grant execute on all functions in schema @schema@ to %1$s;'
        'alter default privileges in schema @schema@ grant select, insert, update, delete on tables to %1$s;'
        'alter default privileges in schema @schema@ grant execute on functions to %1$s', to_role);
end
$$;

-- Lets a role use the cache from SQL, and see its own entries and history.
create function @schema@.grant_caller(to_role regrole) returns void
language plpgsql
as $$
begin
    execute format('grant usage on schema @schema@ to %1$s;'
        'grant select, insert, update on @schema@.responses, @schema@.history_rows to %1$s;'
        'grant select on @schema@.history, @schema@.history_caches to %1$s;'
        'grant execute on function @schema@.cached, @schema@.version, @schema@.invalidate, @schema@.tags_changed,'
        '  @schema@.identity, @schema@.unseen, @schema@.setting, @schema@.digest, @schema@.history_record,'
        '  @schema@.history_list, @schema@.history_matches, @schema@.history_at, @schema@.history_diff, @schema@.json_diff'
        '  to %1$s', to_role);
end
$$;

revoke all on all functions in schema @schema@ from public;
