-- A short way through the trigger function of a watch by tenant, for the usual
-- statement: one whose rows are all one tenant's.
--
-- It logs what the long way would. So a function keeps its name, which comes from
-- trigger_body's text, and one that lacks the short way is still sound.

-- trigger_body, after the short way if the watch has one.
create function @schema@.handler_body(rel regclass, key_column text, tenant_column text) returns text
language plpgsql stable
as $$
declare
    long_way text := @schema@.trigger_body(rel, key_column, tenant_column);
    -- "offset 0" keeps the text from being worked out once for each aggregate.
    find     text := 'select case when count(t) = count(*) and min(t) = max(t) then min(t) end into only_tenant '
                     'from (select %s from (%s) r (t) offset 0) u (t)';
    as_text  text := @schema@.text_sql(rel, tenant_column, 'r.t');
    new_rows text := format('select %s from new_rows n', @schema@.column_sql(rel, tenant_column, 'n'));
    old_rows text := format('select %s from old_rows o', @schema@.column_sql(rel, tenant_column, 'o'));
begin
    if @schema@.is_exact(rel, key_column) or not @schema@.is_exact(rel, tenant_column) then
        return long_way;
    end if;
    return format($body$
declare
    only_tenant text collate "C";
begin
    begin
        if tg_op = 'UPDATE' and tg_level = 'STATEMENT' then
            %s;
        elsif tg_op = 'INSERT' and tg_level = 'STATEMENT' then
            %s;
        elsif tg_op = 'DELETE' and tg_level = 'STATEMENT' then
            %s;
        end if;
        only_tenant := @schema@.tag_id(only_tenant);
    exception when others then
        only_tenant := null;
    end;
    if only_tenant is not null then
        insert into @schema@.log (name, key, tenant, operation, relation)
        values (tg_argv[1], '', only_tenant, tg_op, quote_ident(tg_table_schema) || '.' || quote_ident(tg_table_name));
        return null;
    end if;
%s;
end
$body$, format(find, as_text, new_rows || ' union all ' || old_rows), format(find, as_text, new_rows),
        format(find, as_text, old_rows), long_way);
end
$$;

-- Its rights are ours, so that writers need none. Anyone may execute it, or the
-- table's owner could not add a partition.
create function @schema@.make_handler(handler text, rel regclass, w @schema@.watches) returns void
language plpgsql
as $$
begin
    execute format('create or replace function @schema@.%I() returns trigger language plpgsql '
                   'security definer set search_path = pg_catalog, pg_temp as %L',
                   handler, @schema@.handler_body(rel, w.key_column, w.tenant_column));
end
$$;

-- Makes the triggers that a watch lacks, and reports whether it lacked any.
create or replace function @schema@.make_triggers(w @schema@.watches) returns boolean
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
            perform @schema@.make_handler(t.handler, t.rel, w);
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

revoke all on function @schema@.handler_body, @schema@.make_handler from public;

-- Replacing a function takes no lock on the tables whose triggers call it.
select @schema@.make_handler(handler, rel, w)
from (select distinct on (t.handler) t.handler, t.rel, w
      from @schema@.watches w, @schema@.wanted_triggers(w) t, pg_catalog.pg_proc p
      where w.tenant_column is not null and t.sound
        and p.oid = to_regprocedure(format('@schema@.%I()', t.handler)) and pg_has_role(p.proowner, 'usage')) handlers;
