-- What runs when a watched table is written.

-- tag_name and tag_id spell text exactly as the Go package tagtext does.
create function @schema@.tag_name(s text) returns text
language plpgsql stable strict
as $$
begin
    if octet_length(convert_to(s, 'UTF8')) between 1 and 200 and left(s, 1) not in ('@', '#') then
        return s;
    end if;
    return '#' || encode(sha256(convert_to(s, 'UTF8')), 'hex');
end
$$;

create function @schema@.tag_id(raw text) returns text
language plpgsql stable strict
as $$
declare
    s text collate "C" := btrim(raw, E' \t\n\r\x0B\f');
    n text collate "C";
begin
    if octet_length(s) < 32 and s ~ '^[1-9][0-9]*$' then
        return s;
    elsif octet_length(s) >= 32 and translate(s, '-{}', '') ~ '^[0-9a-fA-F]{32}$' then
        return translate(s, '-{}', '')::uuid::text;
    elsif s ~ '^[+-]?([0-9]+[.]?[0-9]*|[.][0-9]+)$' then
        n := coalesce(nullif(ltrim(split_part(s, '.', 1), '+-0'), ''), '0')
            || rtrim('.' || rtrim(split_part(s, '.', 2), '0'), '.');
        s := case when left(s, 1) = '-' and n <> '0' then '-' || n else n end;
    end if;
    return @schema@.tag_name(s);
end
$$;

-- Logs a write to a domain. keys and tenants are pairs, already spelled, in
-- which NULL stands for every value. A row's tag is joined by the domain's own.
create function @schema@.log_write(domain text, keys text[], tenants text[], op text, written text)
returns void
language plpgsql
set plan_cache_mode = force_generic_plan
as $$
begin
    insert into @schema@.log (name, key, tenant, operation, relation, actor, role)
    select domain, t.key, t.tenant,
           case when t.key in ('', '@') then op end,
           case when t.key in ('', '@') then written end,
           left(nullif(current_setting('app.user_id', true), ''), 200), session_user
    from (select coalesce(k, ''), coalesce(t, '') from unnest(keys, tenants) u (k, t)
          union
          select '@', coalesce(t, '') from unnest(keys, tenants) u (k, t) where k is not null) t (key, tenant);
end
$$;

-- log_write for a row trigger, which cannot see the size of its statement. It
-- counts in a setting that ends with the transaction and follows its savepoints:
-- after 256 rows it logs each tenant once, and after 256 of those, the domain.
create function @schema@.log_row_write(
    watch text, domain text, keys text[], tenants text[], op text, written text)
returns void
language plpgsql
as $$
declare
    row_count integer := coalesce(nullif(current_setting('freshet.' || watch || '_rows', true), ''), '0');
    done      text[];
    tenant    text;
begin
    if row_count < 256 then
        perform set_config('freshet.' || watch || '_rows', (row_count + 1)::text, true);
        perform @schema@.log_write(domain, keys, tenants, op, written);
        return;
    end if;
    done := coalesce(nullif(current_setting('freshet.' || watch || '_tenants', true), ''), '{}');
    foreach tenant in array array_replace(tenants, null, '') loop
        continue when done && array[tenant, ''];
        if cardinality(done) >= 256 then
            tenant := '';
        end if;
        done := case when tenant = '' then array[''] else done || tenant end;
        perform set_config('freshet.' || watch || '_tenants', done::text, true);
        perform @schema@.log_write(domain, '{NULL}', array[tenant], op, written);
    end loop;
end
$$;

-- The types in which values that are equal have the same tag_id.
create function @schema@.exact_types() returns regtype[]
language sql immutable
return '{smallint,integer,bigint,numeric,uuid,text,varchar,bpchar}'::regtype[];

create function @schema@.is_exact(rel regclass, col text) returns boolean
language sql stable
as $$
    with recursive types (oid) as (
        select atttypid from pg_attribute a
        where attrelid = rel and attname = col and attnum > 0 and attgenerated <> 'v'
          and not exists (select from pg_collation c where c.oid = a.attcollation and not c.collisdeterministic)
        union all
        select t.typbasetype from types join pg_type t using (oid) where t.typtype = 'd')
    select exists (
        select from types join pg_type t using (oid)
        where t.oid::regtype = any (@schema@.exact_types()) or t.typtype = 'e')
$$;

-- SQL for the text of a column of the row alias, or for NULL where a tag must
-- not be narrowed by it. It checks the type again, since that can be altered, and
-- uses format, since a cast could run a user's function with freshet's rights.
create function @schema@.column_sql(rel regclass, col text, alias text) returns text
language sql stable
set search_path = pg_catalog, pg_temp
as $$
    select coalesce((
        select format('case when pg_typeof(%1$s.%2$I) = any (%3$L::regtype[]) and %1$s.%2$I is not null '
                      'then format(''%%s'', %1$s.%2$I) collate "C" end',
                      alias, col, array_remove(@schema@.exact_types(), atttypid::regtype) || atttypid::regtype)
        from pg_attribute where attrelid = rel and attname = col and @schema@.is_exact(rel, col)), 'null::text')
$$;

-- The body of a table's trigger function, whose arguments are a watch's id and
-- its domain. It is generated because static SQL keeps its plans.
create function @schema@.trigger_body(rel regclass, key_column text, tenant_column text) returns text
language plpgsql stable
as $$
declare
    branches text := '';
    event    record;
begin
    for event in values ('INSERT', '{new_rows}'::text[]), ('DELETE', '{old_rows}'), ('UPDATE', '{old_rows,new_rows}') loop
        branches := branches || format($branch$
        elsif tg_op = %1$L then
            select array_agg(@schema@.tag_id(k)), array_agg(@schema@.tag_id(t)) into keys, tenants
            from (%2$s limit %3$s + 1) r (k, t);
            if cardinality(keys) > %3$s then
                select array_agg(null::text), array_agg(@schema@.tag_id(t)) into keys, tenants
                from (select distinct t from (%2$s) r (k, t) limit 257) r;
                if cardinality(tenants) > 256 then
                    keys := '{NULL}'; tenants := '{NULL}';
                end if;
            end if;$branch$,
            event.column1,
            (select string_agg(format('select %s, %s from %s r',
                @schema@.column_sql(rel, key_column, 'r'), @schema@.column_sql(rel, tenant_column, 'r'), source), ' union all ')
             from unnest(event.column2) source),
            256 * cardinality(event.column2));
    end loop;
    return format($body$
declare
    keys    text[] := '{NULL}';
    tenants text[] := '{NULL}';
begin
    -- This block writes nothing, so its handler costs no transaction id.
    begin
        if tg_level = 'ROW' then
            select array_agg(@schema@.tag_id(k)), array_agg(@schema@.tag_id(t)) into keys, tenants
            from (select %s, %s where tg_op <> 'INSERT' union all select %s, %s where tg_op <> 'DELETE') r (k, t);%s
        end if;
    exception when others then
        -- A column was dropped or renamed. The write goes on, and reaches everyone.
        keys := '{NULL}'; tenants := '{NULL}';
    end;
    if tg_level = 'ROW' then
        perform @schema@.log_row_write(tg_argv[0], tg_argv[1], keys, tenants, tg_op,
            quote_ident(tg_table_schema) || '.' || quote_ident(tg_table_name));
    elsif keys is not null then
        perform @schema@.log_write(tg_argv[1], keys, tenants, tg_op,
            quote_ident(tg_table_schema) || '.' || quote_ident(tg_table_name));
    end if;
    return null;
end
$body$,
        @schema@.column_sql(rel, key_column, 'old'), @schema@.column_sql(rel, tenant_column, 'old'),
        @schema@.column_sql(rel, key_column, 'new'), @schema@.column_sql(rel, tenant_column, 'new'),
        branches);
end
$$;

revoke all on all functions in schema @schema@ from public;
