-- The values that caches have served, and the audit trail's retention.

create table @schema@.history_caches (
    cache          text primary key,
    retention      interval not null check (retention > '0'),
    compress_after interval not null check (compress_after > '0'),
    from_sql       boolean not null default false -- whether the function cached records it
);

create type @schema@.history_item as (
    version        bigint,
    domain_version bigint,
    at             timestamptz,
    until          timestamptz, -- when it was superseded or, for the current value, last loaded
    overtaken      boolean,     -- a load that began later had already been recorded
    base64         boolean,     -- the value is bytes that are not JSON
    params         text
);

-- A row holds consecutive versions of one key: at first one, and up to 64 once
-- they are old. Packed into one array, they are compressed against one another.
create table @schema@.history_rows (
    series        bytea not null,
    role          text not null, -- who called the function cached; '' for a hub
    first_version bigint not null,
    cache         text not null references @schema@.history_caches,
    tenant        text not null,
    user_id       text not null,
    key           text not null,
    state         text not null check (state in ('current', 'superseded', 'packed')),
    began         timestamptz not null, -- the start of the latest load that gave this value
    oldest_until  timestamptz not null,
    items         @schema@.history_item[] not null,
    vals          json[] not null,
    primary key (series, role, first_version)
);
create unique index on @schema@.history_rows (series, role) where state = 'current';
create index on @schema@.history_rows (cache, oldest_until);
create index on @schema@.history_rows (cache, oldest_until) where state = 'superseded';

-- lz4 finds repeats 16 times further apart than the default method.
do $$
begin
    alter table @schema@.history_rows alter vals set compression lz4;
exception when feature_not_supported then
    null;
end
$$;

create function @schema@.setting(name text) returns text
language sql stable
return coalesce(current_setting(name, true), '');

create function @schema@.digest(variadic parts text[]) returns bytea
language sql stable
return sha256(convert_to(parts::text, 'UTF8'));

alter table @schema@.history_rows enable row level security;
-- A caller writes only single, well-formed versions: another row could stop the
-- clean-up or the reading of everyone's history.
create policy own on @schema@.history_rows
    using (role = current_user and tenant = @schema@.setting('app.tenant_id'))
    with check (role = current_user and tenant = @schema@.setting('app.tenant_id')
        and array_dims(items) = '[1:1]' and array_dims(vals) = '[1:1]'
        and first_version > 0 and items[1].version = first_version and items[1].until = oldest_until
        and isfinite(oldest_until) and coalesce(items[1].params, 'null')::jsonb is not null);
create policy reader on @schema@.history_rows for select
    using ((select has_table_privilege('@schema@.store'::regclass, 'select')));
create policy service on @schema@.history_rows
    using ((select has_table_privilege('@schema@.store'::regclass, 'update')));

create view @schema@.history with (security_invoker) as
select h.cache, h.tenant, h.user_id, h.role, h.key, i.version, i.domain_version, i.at,
       case when h.state <> 'current' then i.until end as superseded_at,
       i.overtaken, i.base64, i.params::jsonb, h.vals[i.ordinality] as value, h.series
from @schema@.history_rows h, unnest(h.items) with ordinality i;

-- Sets a cache's retention. A NULL leaves a setting as it is, or at its default.
create function @schema@.set_retention(cache text, retention interval default null, compress_after interval default null)
returns void
language sql
as $$
    insert into @schema@.history_caches as c (cache, retention, compress_after)
    values ($1, coalesce($2, '90 days'), coalesce($3, '7 days'))
    on conflict (cache) do update
    set retention = coalesce($2, c.retention), compress_after = coalesce($3, c.compress_after)
$$;

-- Starts or stops the recording of what the function cached builds for a query type.
create function @schema@.keep_history(query_type text, keep boolean default true) returns void
language sql
as $$
    select @schema@.set_retention(query_type);
    update @schema@.history_caches set from_sql = keep where cache = query_type;
$$;

-- Adds a version to a key's history, unless the value is the current one's.
create function @schema@.history_record(
    cache_name text, by_role text, tenant_name text, user_name text, key_text text,
    content json, is_base64 boolean, with_params jsonb, at_domain_version bigint, load_began timestamptz)
returns void
language plpgsql
as $$
declare
    id    bytea := @schema@.digest(cache_name, tenant_name, user_name, key_text);
    head  @schema@.history_rows;
    item  @schema@.history_item;
    stamp timestamptz;
begin
    perform pg_advisory_xact_lock(hashtextextended(id::text || by_role, 0));
    select * into head from @schema@.history_rows where series = id and role = by_role and state = 'current' for update;
    stamp := greatest(clock_timestamp(), head.oldest_until);
    if head.vals[1]::text = content::text and (head.items[1]).base64 = is_base64 then
        update @schema@.history_rows set items[1].until = stamp, oldest_until = stamp, began = greatest(began, load_began)
        where series = id and role = by_role and state = 'current';
        return;
    end if;

    select (items[cardinality(items)]).version into item.version from @schema@.history_rows
    where series = id and role = by_role order by first_version desc limit 1;
    item := row(coalesce(item.version, 0) + 1, at_domain_version, stamp, stamp, false, is_base64, with_params::text);
    -- When a load began is an estimate, which a higher domain version overrules.
    item.overtaken := (load_began < head.began and head.began <= clock_timestamp()) is true
        and (at_domain_version > (head.items[1]).domain_version) is not true;
    -- The current value is kept at least as long as any that came after it.
    update @schema@.history_rows
    set items[1].until = stamp, oldest_until = stamp, state = case when item.overtaken then state else 'superseded' end
    where series = id and role = by_role and state = 'current';
    insert into @schema@.history_rows values (
        id, by_role, item.version, cache_name, tenant_name, user_name, key_text,
        case when item.overtaken then 'superseded' else 'current' end, load_began, stamp, array[item], array[content]);
end
$$;

-- A key's versions for the tenant in app.tenant_id, oldest first; or only those
-- recorded on one day of the session's time zone. If several histories match, it
-- prefers the calling role's to a hub's, and app.user_id's to a shared one.
create function @schema@.history_list(cache text, key text, day date default null)
returns setof @schema@.history
language sql stable
as $$
    select h.* from @schema@.history h
    where (h.series, h.role) = (
        select series, role from @schema@.history_rows
        where role in (current_user::text, '') and series in (
            @schema@.digest($1, @schema@.setting('app.tenant_id'), '', $2),
            @schema@.digest($1, @schema@.setting('app.tenant_id'), @schema@.setting('app.user_id'), $2))
        order by role = '', user_id = '' limit 1)
      and (day is null or h.at::date = day)
    order by h.version
$$;

-- Whether a version is the one asked for, or was the key's value by then. Of
-- those for which this holds, the answer is the latest.
create function @schema@.history_matches(h @schema@.history, version bigint, at timestamptz, domain_version bigint)
returns boolean
language sql stable
return (version is null and not h.overtaken or h.version = version)
   and (at is null or h.at <= at) and (domain_version is null or h.domain_version <= domain_version);

create function @schema@.history_at(
    cache text, key text, version bigint default null, at timestamptz default null, domain_version bigint default null)
returns json
language sql stable
as $$
    select h.value from @schema@.history_list($1, $2) h
    where @schema@.history_matches(h, $3, $4, $5) order by h.version desc limit 1
$$;

-- The places at which two JSON values differ, as JSON Pointers. NULL is absence.
create function @schema@.json_diff(a json, b json) returns table (path text, before json, after json)
language plpgsql stable
as $$
begin
    return query
    with recursive pairs (at, x, y) as (
        select '', a::jsonb, b::jsonb
        union all
        select p.at || '/' || replace(replace(c.step, '~', '~0'), '/', '~1'), c.x, c.y
        from pairs p, lateral (
            select k, p.x -> k, p.y -> k from jsonb_object_keys(
                case when jsonb_typeof(p.x) = 'object' and jsonb_typeof(p.y) = 'object' then p.x || p.y end) k
            union all
            select i::text, p.x -> i, p.y -> i from generate_series(0,
                case when jsonb_typeof(p.x) = 'array' and jsonb_typeof(p.y) = 'array'
                     then greatest(jsonb_array_length(p.x), jsonb_array_length(p.y)) - 1 end) i
        ) c (step, x, y)
        where c.x is distinct from c.y)
    select at, x::json, y::json from pairs
    where x is distinct from y
      and (jsonb_typeof(x) = jsonb_typeof(y) and jsonb_typeof(x) in ('object', 'array')) is not true
    order by at collate "C";
exception when data_exception then
    -- jsonb refuses some JSON, such as a NUL in a string. Compare those whole.
    return query select '', a, b where a::text is distinct from b::text;
end
$$;

create function @schema@.history_diff(cache text, key text, from_version bigint, to_version bigint)
returns table (path text, before json, after json)
language sql stable
as $$
    select * from @schema@.json_diff(@schema@.history_at(cache, key, from_version), @schema@.history_at(cache, key, to_version))
$$;

-- Removes the versions that have outlived their cache's retention from up to
-- batch rows, and returns how many those were.
create function @schema@.expire_history(batch integer) returns integer
language plpgsql
as $$
declare
    r       record;
    removed integer := 0;
begin
    for r in
        select h.*, (select count(*) from unnest(h.items) i where i.until < now() - c.retention)::integer as n
        from @schema@.history_caches c, lateral (
            select ctid as place, items from @schema@.history_rows
            where cache = c.cache and oldest_until < now() - c.retention
            order by oldest_until limit batch for update skip locked) h
    loop
        if r.n = cardinality(r.items) then
            delete from @schema@.history_rows where ctid = r.place;
        else
            update @schema@.history_rows
            set items = items[r.n + 1:], vals = vals[r.n + 1:], oldest_until = items[r.n + 1].until
            where ctid = r.place;
        end if;
        removed := removed + r.n;
        exit when removed >= batch;
    end loop;
    return removed;
end
$$;

-- Packs up to batch old versions, each with its predecessors if the pack stays
-- within 64 versions and 1 MB.
create function @schema@.pack_history(batch integer) returns integer
language plpgsql
as $$
declare
    r      @schema@.history_rows;
    packed integer := 0;
begin
    -- Packs grow in order of version, so one process packs at a time.
    if not pg_try_advisory_xact_lock('@schema@.history_rows'::regclass::oid::integer, 0) then
        return 0;
    end if;
    for r in
        select h.* from @schema@.history_caches c, lateral (
            select * from @schema@.history_rows
            where cache = c.cache and state = 'superseded' and oldest_until < now() - c.compress_after
            order by oldest_until limit batch for update skip locked) h
        limit batch
    loop
        update @schema@.history_rows set items = items || r.items, vals = vals || r.vals
        where ctid = (select ctid from @schema@.history_rows
                      where series = r.series and role = r.role and first_version < r.first_version
                      order by first_version desc limit 1 for update skip locked)
          and state = 'packed' and cardinality(items) < 64
          and items[cardinality(items)].version = r.first_version - 1 and items[cardinality(items)].until <= r.oldest_until
          and (select sum(octet_length(v::text)) from unnest(vals || r.vals) v) <= 1048576;
        if found then
            delete from @schema@.history_rows where (series, role, first_version) = (r.series, r.role, r.first_version);
        else
            update @schema@.history_rows set state = 'packed'
            where (series, role, first_version) = (r.series, r.role, r.first_version);
        end if;
        packed := packed + 1;
    end loop;
    return packed;
end
$$;

create table @schema@.settings (
    singleton       boolean primary key default true check (singleton),
    audit_retention interval not null default '90 days' check (audit_retention > '0')
);
insert into @schema@.settings default values;

create function @schema@.expire_audit(batch integer) returns integer
language sql
as $$
    with removed as (
        delete from @schema@.audit_archive where ctid = any (array(
            select ctid from @schema@.audit_archive
            where at < now() - (select audit_retention from @schema@.settings)
            order by at limit batch for update skip locked))
        returning 1)
    select count(*)::integer from removed
$$;

create view @schema@.audit as
select at, name as domain, tenant, operation, relation, actor as user_id, role from @schema@.audit_archive
union all
select at, name, tenant, operation, relation, actor, role from @schema@.log where operation is not null;

revoke all on all functions in schema @schema@ from public;
