-- The cache for callers in SQL.

-- Being unlogged, the table is emptied by whatever rewinds transaction ids
-- without changing identity().
create unlogged table @schema@.responses (
    role       text not null,
    digest     bytea not null, -- of all that shapes the response
    tenant     text not null,
    query_type text not null,
    key        text not null,
    identity   text not null,
    since      int8multirange not null,
    expires_at timestamptz not null,
    response   json,
    primary key (role, digest)
);
create index on @schema@.responses (expires_at);

alter table @schema@.responses enable row level security;
create policy own on @schema@.responses
    using (role = current_user and tenant = @schema@.setting('app.tenant_id'));
create policy reader on @schema@.responses for select
    using ((select has_table_privilege('@schema@.store'::regclass, 'select')));
create policy service on @schema@.responses
    using ((select has_table_privilege('@schema@.store'::regclass, 'update')));

-- A tag as programs write it, "album" or "album:3", in the form that the log keeps.
create function @schema@.parse_tag(tag text, tenant_id text, domain_key text, out name text, out key text, out tenant text)
language plpgsql stable
as $$
declare
    colon integer := position(':' in tag);
begin
    name := @schema@.tag_name(split_part(tag, ':', 1));
    key := case when colon > 0 then @schema@.tag_id(substr(tag, colon + 1)) else domain_key end;
    tenant := coalesce(@schema@.tag_id(nullif(tenant_id, '')), '');
end
$$;

-- The next three functions are all that a caller learns of the log, or does to it.

create function @schema@.tags_changed(since int8multirange, tags text[]) returns boolean
language plpgsql stable security definer set search_path = pg_catalog, pg_temp
as $$
begin
    return (select @schema@.changed(since, coalesce(array_agg(t.name), '{}'), array_agg(t.key), array_agg(t.tenant))
            from unnest(tags) tag, @schema@.parse_tag(tag, @schema@.setting('app.tenant_id'), '@') t);
end
$$;

-- The sum of the versions of the domains of tags, for the tenant in app.tenant_id.
create function @schema@.version(variadic tags text[]) returns bigint
language sql stable security definer set search_path = pg_catalog, pg_temp
as $$
    select coalesce(sum(@schema@.count_changes(name, tenant)), 0)::bigint
    from (select distinct t.name, t.tenant
          from unnest(tags) tag, @schema@.parse_tag(tag, @schema@.setting('app.tenant_id'), '@') t) domains
$$;

-- Invalidates a tag when the calling transaction commits: for one tenant, or all.
create function @schema@.invalidate(tag text, tenant text default null) returns void
language sql security definer set search_path = pg_catalog, pg_temp
as $$
    select @schema@.log_record(json_agg(t), '') from @schema@.parse_tag(tag, tenant, '') t
$$;

-- Returns the cached response, or calls builder(params) and caches its result
-- until one of tags changes or ttl has passed. It has the caller's rights, and so
-- has the builder.
create function @schema@.cached(
    query_type text, key text, tags text[], builder text, params jsonb default '{}',
    ttl interval default '1 day', per_user boolean default false)
returns json
language plpgsql
as $$
#variable_conflict use_variable
declare
    fn             regproc := to_regprocedure(builder || '(jsonb)');
    tenant         text := @schema@.setting('app.tenant_id');
    user_id        text := case when per_user then @schema@.setting('app.user_id') else '' end;
    began          timestamptz := clock_timestamp();
    id             bytea;
    entry          record;
    since          int8multirange;
    keep_history   boolean;
    domain_version bigint;
    response       json;
begin
    if fn is null then
        raise 'the builder function %(jsonb) does not exist', builder;
    elsif num_nulls(query_type, key, tags, ttl, per_user) > 0 or array_position(tags, null) is not null then
        raise 'of the arguments of cached, only params may be null';
    elsif not has_function_privilege(fn::oid, 'execute') then
        raise insufficient_privilege using message = format('permission denied for function %s', fn);
    elsif per_user and user_id = '' then
        raise 'query type "%" is per user, but app.user_id is not set', query_type;
    end if;

    -- The builder alone answers on a standby, which cannot read unlogged tables; in
    -- a trigger, whose statement is not yet logged; and at SERIALIZABLE, where
    -- reading the log would conflict with every writer.
    if not (pg_is_in_recovery() or pg_trigger_depth() > 0 or current_setting('transaction_isolation') = 'serializable') then
        -- The builder's xmin changes when it is replaced.
        id := @schema@.digest(tenant, user_id, query_type, key, params::text, tags::text, current_schemas(false)::text,
                              fn::oid::text, (select p.xmin::text from pg_catalog.pg_proc p where p.oid = fn));
        select r.since, r.response into entry from @schema@.responses r
        where r.role = current_user::text and r.digest = id and r.expires_at > began and r.identity = @schema@.identity();
        -- This sees the calling transaction's own writes too.
        if found and not @schema@.tags_changed(entry.since, tags) then
            return entry.response;
        end if;
        keep_history := exists (select from @schema@.history_caches c where c.cache = query_type and c.from_sql);
        select @schema@.unseen(), case when keep_history then @schema@.version(variadic tags) end into since, domain_version;
    end if;

    if (select p.proretset from pg_catalog.pg_proc p where p.oid = fn) then
        raise 'the builder function % returns a set; make it return one value, as json_agg does', fn;
    end if;
    execute format('select to_json(%s($1))', fn) into response using params;

    -- A transaction that has written may have built on writes that it will undo or
    -- add to. Of concurrent misses one stores, and none waits for another.
    if since is null or pg_current_xact_id_if_assigned() is not null
        or current_setting('transaction_read_only')::boolean or octet_length(response::text) > 8 * 1024 * 1024
    then
        return response;
    elsif not pg_try_advisory_xact_lock(hashtextextended(@schema@.digest(query_type, tenant, user_id, key)::text || current_user, 0)) then
        return response;
    end if;
    begin
        insert into @schema@.responses
        values (current_user, id, tenant, query_type, key, @schema@.identity(), since, began + ttl, response)
        on conflict on constraint responses_pkey do update
        set (identity, since, expires_at, response) = (excluded.identity, excluded.since, excluded.expires_at, excluded.response);
        if keep_history then
            perform @schema@.history_record(query_type, current_user, tenant, user_id, key,
                coalesce(response, 'null'), false, params, domain_version, began);
        end if;
    exception when serialization_failure or unique_violation then
        null; -- at REPEATABLE READ, another caller has stored since the snapshot
    end;
    return response;
end
$$;

revoke all on all functions in schema @schema@ from public;
