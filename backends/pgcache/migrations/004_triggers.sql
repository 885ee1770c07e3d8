-- What runs when a watched table is written.
--
-- A session compiles a function once, under its first caller's search_path. So
-- one that a security definer calls must qualify the types of its variables.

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
    s pg_catalog.text collate pg_catalog."C";
    n pg_catalog.text collate pg_catalog."C";
begin
    -- Most are a short word or an integer, which is its own spelling.
    if octet_length(raw) < 32 and raw collate "C" ~ '^([A-Za-z][!-~]*|[1-9][0-9]*)$' then
        return raw;
    end if;
    s := btrim(raw, E' \t\n\r\x0B\f');
    if translate(s, '-{}', '') ~ '^[0-9a-fA-F]{32}$' then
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
    insert into @schema@.log (name, key, tenant, operation, relation)
    select domain, t.key, t.tenant, case when t.key in ('', '@') then op end, written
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
    done      pg_catalog.text[];
    tenant    pg_catalog.text;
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

-- SQL for a column of the row alias, or for NULL if it cannot narrow a tag.
create function @schema@.column_sql(rel regclass, col text, alias text) returns text
language sql stable
return case when @schema@.is_exact(rel, col) then format('%s.%I', alias, col) else 'null::text' end;

-- SQL for the text of value, which came from that column. It checks the type
-- again, since that can be altered, and uses format, since a cast could run a
-- user's function with freshet's rights.
create function @schema@.text_sql(rel regclass, col text, value text) returns text
language sql stable
set search_path = pg_catalog, pg_temp
as $$
    select coalesce((
        select format('case when pg_typeof(%1$s) = any (%2$L::regtype[]) and %1$s is not null then format(''%%s'', %1$s) collate "C" end',
                      value, array_remove(@schema@.exact_types(), atttypid::regtype) || atttypid::regtype)
        from pg_attribute where attrelid = rel and attname = col and @schema@.is_exact(rel, col)), 'null::text')
$$;

-- The body of a table's trigger function, whose arguments are a watch's id and
-- its domain. It is generated because static SQL keeps its plans.
create function @schema@.trigger_body(rel regclass, key_column text, tenant_column text) returns text
language plpgsql stable
as $$
declare
    key_text    text := @schema@.text_sql(rel, key_column, 'r.k');
    tenant_text text := @schema@.text_sql(rel, tenant_column, 'r.t');
    branches    text;
begin
    select string_agg(format($branch$if %1$s then
            select array_agg(%2$s), array_agg(%3$s) into keys, tenants from (%4$s limit %5$s + 1) r (k, t);
            if cardinality(keys) > %5$s then
                keys := '{NULL}';
                tenants := array(select distinct %3$s from (%4$s) r (k, t) limit 257);
                tenants := case when cardinality(tenants) > 256 then '{NULL}' else tenants end;
            end if;
        $branch$, condition, key_text, tenant_text, changed_rows, 256 * sides), 'els' order by place)
    into branches
    from (select place, condition, count(*) as sides,
                 string_agg(format('select %s, %s %s', @schema@.column_sql(rel, key_column, alias),
                     @schema@.column_sql(rel, tenant_column, alias), source), ' union all ' order by alias) as changed_rows
          from (values
              (1, 'tg_level = ''ROW''', 'old', 'where tg_op <> ''INSERT'''),
              (1, 'tg_level = ''ROW''', 'new', 'where tg_op <> ''DELETE'''),
              (2, 'tg_op = ''UPDATE''', 'o', 'from old_rows o'),
              (2, 'tg_op = ''UPDATE''', 'n', 'from new_rows n'),
              (3, 'tg_op = ''INSERT''', 'n', 'from new_rows n'),
              (4, 'tg_op = ''DELETE''', 'o', 'from old_rows o')) v (place, condition, alias, source)
          group by place, condition) events;

    return format($body$
declare
    keys    text[] collate "C";
    tenants text[] collate "C";
    one_tag boolean;
    written text := quote_ident(tg_table_schema) || '.' || quote_ident(tg_table_name);
begin
    -- This block writes nothing, so its handler costs no transaction id.
    begin
        %selse
            keys := '{NULL}'; tenants := '{NULL}';
        end if;
        one_tag := array_remove(keys, keys[1]) || array_remove(tenants, tenants[1]) = '{}';
        if keys is null then
            return null;
        elsif one_tag then
            keys := array[@schema@.tag_id(keys[1])];
            tenants := array[@schema@.tag_id(tenants[1])];
        else
            select array_agg(@schema@.tag_id(u.k)), array_agg(@schema@.tag_id(u.t)) into keys, tenants
            from (select distinct * from unnest(keys, tenants)) u (k, t);
        end if;
    exception when others then
        -- A column was dropped or renamed. The write goes on, and reaches everyone.
        keys := '{NULL}'; tenants := '{NULL}';
    end;
    if tg_level = 'ROW' then
        perform @schema@.log_row_write(tg_argv[0], tg_argv[1], keys, tenants, tg_op, written);
    elsif one_tag is not true then
        perform @schema@.log_write(tg_argv[1], keys, tenants, tg_op, written);
    -- The rest is log_write for the usual statement, with less to set up.
    elsif keys[1] is null then
        insert into @schema@.log (name, key, tenant, operation, relation)
        values (tg_argv[1], '', coalesce(tenants[1], ''), tg_op, written);
    else
        insert into @schema@.log (name, key, tenant, operation, relation)
        values (tg_argv[1], '@', coalesce(tenants[1], ''), tg_op, written),
               (tg_argv[1], keys[1], coalesce(tenants[1], ''), null, null);
    end if;
    return null;
end
$body$, branches);
end
$$;

revoke all on all functions in schema @schema@ from public;
