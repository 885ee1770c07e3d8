-- Installing and removing watches, and refreshing materialized views.

-- Finds a relation by the rules of SQL or, failing that, by its exact spelling,
-- which is what is left when a shell has eaten the quotes.
create function @schema@.find_relation(spelling text) returns regclass
language plpgsql stable
as $$
declare
    candidate text;
    rel       regclass;
begin
    foreach candidate in array array[spelling, quote_ident(spelling),
        (select string_agg(quote_ident(part), '.') from string_to_table(spelling, '.') part)]
    loop
        begin
            rel := to_regclass(candidate);
        exception when invalid_name or syntax_error or feature_not_supported then
            continue;
        end;
        exit when rel is not null;
    end loop;
    return rel;
end
$$;

-- The same for a column of any of the members of rel.
create function @schema@.find_column(rel regclass, spelling text) returns text
language plpgsql stable strict
as $$
declare
    parsed text[];
    col    text;
begin
    begin
        parsed := parse_ident(spelling);
    exception when invalid_parameter_value then
        parsed := null;
    end;
    select attname into col from pg_attribute
    where attnum > 0 and not attisdropped and (array[attname::text] = parsed or attname = spelling)
      and attrelid = any (case when @schema@.kind_of(rel) = 'view' then @schema@.members(rel) else array[rel] end::oid[])
    order by array[attname::text] = parsed desc limit 1;
    if not found then
        raise 'column "%" does not exist in %', spelling,
            case when @schema@.kind_of(rel) = 'view' then 'any table under ' else '' end || @schema@.full_name(rel);
    end if;
    return col;
end
$$;

create function @schema@.check_watchable(w @schema@.watches) returns void
language plpgsql stable
as $$
declare
    kind text := @schema@.kind_of(w.relation);
    rel  regclass;
begin
    if kind = 'other' then
        raise '% is not a table, a view or a materialized view', w.name;
    elsif position(':' in w.domain) > 0 then
        raise 'the domain "%" has a colon, which sets a domain apart from a row''s key; choose another domain', w.domain;
    elsif w.key_column is not null and kind <> 'table' then
        raise '% is a %, whose rows no trigger sees; give the key column to a watch on a table', w.name, kind;
    elsif w.tenant_column is not null and kind = 'materialized view' then
        raise '% is refreshed as a whole, so it takes no tenant column', w.name;
    elsif w.members = '{}' then
        raise '% reads no table that can be watched', w.name;
    end if;
    foreach rel in array w.members loop
        if @schema@.kind_of(rel) = 'foreign table' then
            raise '% is a foreign table, whose changes no trigger here can see', @schema@.full_name(rel);
        elsif @schema@.kind_of(rel) = 'materialized view' and not exists (select from @schema@.watches where relation = rel) then
            raise '% reads the materialized view %; watch that first', w.name, @schema@.full_name(rel);
        elsif (select relnamespace = '@schema@'::regnamespace or relpersistence = 't' from pg_class where oid = rel) then
            raise '% is temporary or one of freshet''s own tables, and cannot be watched', @schema@.full_name(rel);
        end if;
    end loop;
end
$$;

-- One change of watches at a time. While DDL waits for a table, its writers queue
-- behind it, so it waits no longer than patience.
create function @schema@.begin_ddl(patience interval) returns void
language sql
as $$
    select pg_advisory_xact_lock('@schema@.watches'::regclass::oid::integer, 0);
    select set_config('lock_timeout', greatest(1, extract(epoch from patience) * 1000)::bigint::text, true);
$$;

-- Drops the triggers that no watch wants under the given id, and then the
-- functions that no trigger uses.
create function @schema@.drop_triggers(watch text) returns void
language plpgsql
as $$
declare
    unwanted record;
begin
    for unwanted in
        select tgname::text as name, tgrelid::regclass as rel from pg_trigger
        where starts_with(tgname, watch || '_') and tgparentid = 0
        except
        select t.name, t.rel from @schema@.watches w, @schema@.wanted_triggers(w) t where w.id = watch
    loop
        execute format('drop trigger %I on %s', unwanted.name, unwanted.rel);
    end loop;
    for unwanted in
        select p.oid::regprocedure as handler from pg_proc p
        where pronamespace = '@schema@'::regnamespace and starts_with(proname, 'on_write_')
          and pg_has_role(proowner, 'usage') and not exists (select from pg_trigger where tgfoid = p.oid)
    loop
        execute format('drop function %s', unwanted.handler);
    end loop;
end
$$;

-- Makes the triggers that a watch lacks, and reports whether it lacked any.
create function @schema@.make_triggers(w @schema@.watches) returns boolean
language plpgsql
as $$
declare
    t record;
begin
    if not exists (select from @schema@.wanted_triggers(w) where not sound) then
        return false;
    end if;
    for t in select * from @schema@.wanted_triggers(w) loop
        if not t.sound and to_regprocedure(format('@schema@.%I()', t.handler)) is null then
            -- Its rights are ours, so that writers need none. Anyone may execute
            -- it, or the table's owner could not add a partition.
            execute format('create function @schema@.%I() returns trigger language plpgsql '
                           'security definer set search_path = pg_catalog, pg_temp as %L', t.handler, t.body);
        end if;
        if not t.sound and not t.inherited then
            execute format('create or replace trigger %I %s execute function @schema@.%I(%L, %L)',
                t.name, format(t.timing, t.rel), t.handler, w.id, @schema@.written_name(w));
        end if;
        -- Making or enabling a parent's row trigger may have reset its partitions'.
        if (select tgenabled::text from pg_trigger where tgrelid = t.rel and tgname = t.name::name) <> t.mode then
            execute format('alter table only %s enable %s trigger %I',
                t.rel, case t.mode when 'A' then 'always' when 'R' then 'replica' end, t.name);
        end if;
    end loop;
    return true;
end
$$;

-- Watches a relation, or mends its watch, and returns the watch's id.
create function @schema@.watch(
    relation text, domain text default null, tenant_column text default null, key_column text default null,
    patience interval default '200 ms')
returns text
language plpgsql
as $$
#variable_conflict use_column
declare
    w          @schema@.watches;
    old        @schema@.watches;
    old_limit  text := current_setting('lock_timeout');
begin
    perform @schema@.begin_ddl(patience);
    w.relation := @schema@.find_relation(watch.relation);
    if w.relation is null then
        raise 'table "%" does not exist', watch.relation;
    end if;
    w.name := @schema@.full_name(w.relation);
    w.domain := coalesce(nullif(watch.domain, ''), (select relname from pg_class where oid = w.relation));
    w.tenant_column := @schema@.find_column(w.relation, nullif(watch.tenant_column, ''));
    w.key_column := @schema@.find_column(w.relation, nullif(watch.key_column, ''));
    w.members := @schema@.members(w.relation);
    w.definition := @schema@.definition(w.relation);
    perform @schema@.check_watchable(w);

    -- A watch of the same name on another relation is left from a table that was
    -- dropped and made again.
    select * into old from @schema@.watches
    where domain = w.domain and (relation = w.relation or name = w.name and @schema@.kind_of(relation) is null)
    order by relation = w.relation desc limit 1;
    if found and old.relation = w.relation and @schema@.kind_of(w.relation) = 'materialized view' then
        w.name := old.name; -- its triggers log under that name
    end if;
    insert into @schema@.watches (id, relation, name, domain, tenant_column, key_column, members, definition)
    values (coalesce(old.id, 'freshet_' || left(gen_random_uuid()::text, 8)),
            w.relation, w.name, w.domain, w.tenant_column, w.key_column, w.members, w.definition)
    on conflict (id) do update set (relation, name, tenant_column, key_column, members, definition) =
        (excluded.relation, excluded.name, excluded.tenant_column, excluded.key_column, excluded.members, excluded.definition)
    returning id into w.id;
    if @schema@.kind_of(w.relation) = 'materialized view' then
        insert into @schema@.refreshes (watch) select w.id where not exists (select from @schema@.refreshes r where r.watch = w.id);
    end if;

    -- Whatever was cached while the watch was absent or unsound may be stale.
    if @schema@.make_triggers(w)
        or (w.members @> old.members and w.members <@ old.members and w.definition = old.definition) is not true
    then
        perform @schema@.log_write(@schema@.written_name(w), '{NULL}', '{NULL}', 'WATCH', w.name);
    end if;
    perform @schema@.drop_triggers(w.id);
    perform set_config('lock_timeout', old_limit, true);
    return w.id;
end
$$;

-- Removes a relation's watch for one domain, or for all, and counts them.
create function @schema@.unwatch(relation text, domain text default null, patience interval default '200 ms')
returns integer
language plpgsql
as $$
declare
    rel       regclass := @schema@.find_relation(unwatch.relation);
    w         @schema@.watches;
    removed   integer := 0;
    old_limit text := current_setting('lock_timeout');
begin
    perform @schema@.begin_ddl(patience);
    for w in
        delete from @schema@.watches x
        where (x.relation = rel or @schema@.kind_of(x.relation) is null
                   and unwatch.relation in (x.name, (parse_ident(x.name))[2]))
          and coalesce(unwatch.domain, '') in (x.domain, '')
        returning x.*
    loop
        perform @schema@.drop_triggers(w.id);
        perform @schema@.log_write(@schema@.tag_name(w.domain), '{NULL}', '{NULL}', 'UNWATCH', w.name);
        removed := removed + 1;
    end loop;
    if removed = 0 and rel is null then
        raise 'table "%" does not exist', unwatch.relation;
    end if;
    perform set_config('lock_timeout', old_limit, true);
    return removed;
end
$$;

-- With back_off, a view whose last refresh failed is not due until its pause ends.
create function @schema@.refresh_is_due(w @schema@.watches, r @schema@.refreshes, back_off boolean) returns boolean
language sql stable
return @schema@.kind_of(w.relation) = 'materialized view' and not (back_off and r.retry_at > statement_timestamp()) and (
    (r.epoch = (select token from @schema@.current_epoch)) is not true
    or @schema@.changed(r.since, array[@schema@.written_name(w)], '{@}', '{""}'));

create function @schema@.materialized_views(back_off boolean) returns table (watch text, name text, due boolean)
language sql
as $$
    select @schema@.begin_epoch();
    select w.id, w.name, coalesce(@schema@.refresh_is_due(w, r, back_off), false)
    from @schema@.watches w join @schema@.refreshes r on r.watch = w.id
    order by w.relation;
$$;

-- Refreshes a watch's materialized view if a table under it has changed, and in
-- the same transaction invalidates all that reads it. Skips one that is being
-- refreshed. A failure is returned and kept, and begins a pause that doubles from
-- a second to five minutes.
create function @schema@.refresh(watch_id text, back_off boolean, out refreshed boolean, out failure text)
language plpgsql
as $$
declare
    w     @schema@.watches;
    token bigint;
    cur   int8multirange;
begin
    refreshed := false;
    if not pg_try_advisory_xact_lock('@schema@.refreshes'::regclass::oid::integer, hashtext(watch_id)) then
        return;
    end if;
    select x.* into w from @schema@.watches x join @schema@.refreshes r on r.watch = x.id
    where x.id = watch_id and @schema@.refresh_is_due(x, r, back_off);
    if not found then
        return;
    end if;
    select e.token, @schema@.unseen() into token, cur from @schema@.current_epoch e;
    begin
        execute format('refresh materialized view %s %s',
            (select 'concurrently' from pg_class
             where oid = w.relation and relispopulated and @schema@.refreshes_concurrently(w.relation)), w.relation);
    exception when others or query_canceled then
        -- Running into statement_timeout is a failure. Being cancelled is not.
        if sqlstate = '57014' and (clock_timestamp() - statement_timestamp()
                                   >= nullif(current_setting('statement_timeout'), '0')::interval) is not true then
            raise;
        end if;
        failure := sqlerrm;
        update @schema@.refreshes
        set error = failure, failures = failures + 1,
            retry_at = clock_timestamp() + least(2 ^ least(failures, 9), 300) * interval '1 second'
        where watch = w.id;
        return;
    end;
    update @schema@.refreshes set epoch = token, since = cur, error = null, failures = default, retry_at = default
    where watch = w.id;
    perform @schema@.log_write(name, '{NULL}', '{NULL}', 'REFRESH', w.name)
    from (select @schema@.tag_name(w.domain)
          union
          select @schema@.written_name(x) from @schema@.watches x where w.relation = any (x.members)) readers (name);
    refreshed := true;
end
$$;

revoke all on all functions in schema @schema@ from public;
