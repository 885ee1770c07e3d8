-- What is watched, which triggers that calls for, and what is amiss.

create table @schema@.watches (
    id            text primary key,    -- begins the names of its triggers
    relation      regclass not null,
    name          text not null,       -- outlasts the relation, if that is dropped
    domain        text not null,
    tenant_column text,
    key_column    text,
    members       regclass[] not null, -- as they were when it was last installed
    definition    bytea not null,      -- likewise
    unique (relation, domain)
);

-- The cursor at which each watched materialized view was last refreshed, and
-- the failures since.
create table @schema@.refreshes (
    watch    text primary key references @schema@.watches on delete cascade,
    epoch    bigint,
    since    int8multirange,
    error    text,
    failures integer not null default 0,
    retry_at timestamptz not null default '-infinity'
);

create function @schema@.full_name(rel regclass) returns text
language sql stable
return (select format('%s.%I', relnamespace::regnamespace, relname) from pg_catalog.pg_class where oid = rel);

create function @schema@.kind_of(rel regclass) returns text
language sql stable
return (select case relkind when 'r' then 'table' when 'p' then 'table' when 'v' then 'view'
                            when 'm' then 'materialized view' when 'f' then 'foreign table' else 'other' end
        from pg_catalog.pg_class where oid = rel);

-- rel, and every relation that its definition reads, through any depth of views.
create function @schema@.reads(rel regclass) returns setof regclass
language sql stable
as $$
    with recursive found (oid) as (
        select rel::oid
        union
        select d.refobjid
        from found
        join pg_class c on c.oid = found.oid and (c.relkind = 'v' or c.relkind = 'm' and c.oid = rel)
        join pg_rewrite r on r.ev_class = c.oid and r.ev_type = '1'
        join pg_depend d on (d.classid, d.objid, d.refclassid) = ('pg_rewrite'::regclass, r.oid, 'pg_class'::regclass))
    select oid::regclass from found
$$;

-- The relations that hold what rel shows, with their partitions and children.
create function @schema@.members(rel regclass) returns regclass[]
language sql stable
as $$
    with recursive found (oid) as (
        select c.oid from @schema@.reads(rel) r join pg_class c on c.oid = r
        where c.relkind in ('r', 'p', 'f') or c.relkind = 'm' and c.oid <> rel
        union
        select i.inhrelid from found join pg_inherits i on i.inhparent = found.oid)
    select array(select oid::regclass from found order by oid)
$$;

-- Changes when rel is made again, or a view that it reads is redefined.
create function @schema@.definition(rel regclass) returns bytea
language sql stable
return (select sha256(convert_to(concat(rel::oid, string_agg(r.ev_action::text, '' order by r.ev_class)), 'UTF8'))
        from @schema@.reads(rel) v join pg_catalog.pg_rewrite r on r.ev_class = v and r.ev_type = '1');

-- Whether rel can be written through a parent that is not among members.
create function @schema@.has_outside_parent(rel regclass, members regclass[]) returns boolean
language sql stable
as $$
    with recursive parents (oid) as (
        select inhparent from pg_inherits where inhrelid = rel
        union
        select i.inhparent from parents join pg_inherits i on i.inhrelid = parents.oid)
    select exists (select from parents where oid::regclass <> all (members))
$$;

-- The name under which writes to a watch's members are logged. Those under a
-- materialized view concern its refreshing, and not yet its readers.
create function @schema@.written_name(w @schema@.watches) returns text
language sql stable
return @schema@.tag_name(
    case when @schema@.kind_of(w.relation) = 'materialized view' then w.name || ' source' else w.domain end);

-- The triggers that a watch needs, in an order in which they can be made.
--
-- Statement triggers do the usual work. The row trigger covers what they cannot
-- see: replication (mode R), and (mode A) a write through an unwatched parent, or
-- straight into a partition that is added later and inherits it.
create function @schema@.wanted_triggers(w @schema@.watches)
returns table (rel regclass, name text, timing text, mode text, inherited boolean, body text, handler text, sound boolean)
language sql stable set jit = off
as $$
    with tables as materialized (
        select c.oid::regclass as rel, c.relkind, (select count(*) from pg_partition_ancestors(c.oid)) as depth,
               @schema@.has_outside_parent(c.oid, m.members) as by_row,
               c.relispartition and exists (
                   select from pg_inherits where inhrelid = c.oid and inhparent::regclass = any (m.members)) as cloned,
               array(select row(attname, atttypid, attcollation, attgenerated)::text from pg_attribute
                     where attrelid = c.oid and attname in (w.key_column::name, w.tenant_column::name) order by attname) as shape
        from @schema@.members(w.relation) m (members)
        join pg_class c on c.oid = any (m.members::oid[]) and c.relkind in ('r', 'p')
    ), bodies as materialized (
        select shape, @schema@.trigger_body(min(rel::oid), w.key_column, w.tenant_column) as body from tables group by shape
    ), handlers as materialized (
        select *, 'on_write_' || left(encode(sha256(convert_to(body, 'UTF8')), 'hex'), 16) as handler from bodies)
    select t.rel, w.id || e.suffix, e.timing, e.mode, t.cloned and e.suffix = '_row', h.body, h.handler,
           exists (select from pg_trigger g
                   where g.tgrelid = t.rel and g.tgname = (w.id || e.suffix)::name and g.tgenabled::text in (e.mode, 'A')
                     and (select proname from pg_proc where oid = g.tgfoid) = h.handler)
    from tables t join handlers h using (shape),
    lateral (values
        ('_insert', 'after insert on %s referencing new table as new_rows for each statement', 'O'),
        ('_update', 'after update on %s referencing old table as old_rows new table as new_rows for each statement', 'O'),
        ('_delete', 'after delete on %s referencing old table as old_rows for each statement', 'O'),
        ('_truncate', 'after truncate on %s for each statement', 'A'),
        ('_row', 'after insert or update or delete on %s for each row',
            case when t.by_row or t.relkind = 'p' then 'A' else 'R' end)
    ) e (suffix, timing, mode)
    where not t.by_row or e.suffix in ('_truncate', '_row')
    order by t.depth, t.rel
$$;

create function @schema@.has_column(rel regclass, col text) returns boolean
language sql stable
return exists (select from pg_catalog.pg_attribute where attrelid = rel and attname = col and attnum > 0);

-- col, unless a watch's tables have lost it.
create function @schema@.surviving_column(members regclass[], col text) returns text
language sql stable
return case when members = '{}' or exists (select from unnest(members) rel where @schema@.has_column(rel, col)) then col end;

-- Whether a watch's relation was renamed, and one that does not feed the domain
-- took its name. Triggers stay with the first, while programs write the second.
create function @schema@.is_replaced(w @schema@.watches) returns boolean
language sql stable
return @schema@.full_name(w.relation) <> w.name and exists (
    select from pg_catalog.pg_class c
    where c.relname = (parse_ident(w.name))[2]::name and @schema@.full_name(c.oid) = w.name
      and not exists (select from @schema@.watches x
                      where x.domain = w.domain and (x.relation = c.oid or c.oid = any (x.members::oid[]))));

-- The ways in which a change might go unrecorded.
create function @schema@.problems(w @schema@.watches) returns setof text
language sql stable set jit = off
as $$
    with m as materialized (select @schema@.members(w.relation) as members)
    select format('%s no longer exists', w.name) where @schema@.kind_of(w.relation) is null
    union all
    select format('%1$s is not watched: the watch followed the earlier %1$s, which is now %2$s', w.name, @schema@.full_name(w.relation))
    where @schema@.is_replaced(w)
    union all
    select format('%s has joined %s, and is not watched', @schema@.full_name(rel), w.name)
    from m, unnest(m.members) rel where rel <> all (w.members)
    union all
    select format('%s has left %s, which no trigger reports', coalesce(@schema@.full_name(rel), 'a table'), w.name)
    from m, unnest(w.members) rel where rel <> all (m.members) and @schema@.kind_of(w.relation) is not null
    union all
    select format('%s has no column %I; watch it with the column''s new name, or without it', w.name, col)
    from m, unnest(array[w.tenant_column, w.key_column]) col
    where col is not null and @schema@.surviving_column(m.members, col) is null
    union all
    select distinct format(
        case when g.oid is null then 'trigger %s on %s is missing'
             when g.tgenabled = 'D' then 'trigger %s on %s is disabled'
             when g.tgenabled::text not in (t.mode, 'A') then 'trigger %s on %s is not enabled for all the sessions that it serves'
             else 'the triggers on %2$s are out of date' end, t.name, @schema@.full_name(t.rel))
    from @schema@.wanted_triggers(w) t
    left join pg_trigger g on g.tgrelid = t.rel and g.tgname = t.name::name
    where not t.sound and t.rel = any (w.members)
    union all
    select format('materialized view %s is not watched; watch that first', @schema@.full_name(rel))
    from m, unnest(m.members) rel
    where @schema@.kind_of(rel) = 'materialized view' and not exists (select from @schema@.watches where relation = rel)
    union all
    select format('refreshing %s failed, and is tried again until the cause is removed: %s', w.name, error) from @schema@.refreshes where watch = w.id and error is not null
$$;

create function @schema@.refreshes_concurrently(rel regclass) returns boolean
language sql stable
return exists (select from pg_catalog.pg_index
               where indrelid = rel and indisunique and indisvalid and indimmediate and indpred is null and indexprs is null);

-- What a user should know of a sound watch.
create function @schema@.notes(w @schema@.watches) returns setof text
language sql stable set jit = off
as $$
    select distinct format('column %I has type %s, in which equal values can be spelled differently, so a write reaches every %s',
        c.col, format_type(a.atttypid, null)
            || coalesce((select ' with a nondeterministic collation' from pg_collation
                         where oid = a.attcollation and not collisdeterministic), ''), c.unit)
    from (values (w.tenant_column, 'tenant'), (w.key_column, 'row')) c (col, unit)
    join pg_attribute a on a.attrelid = any (w.members::oid[]) and a.attname = c.col
    where not @schema@.is_exact(a.attrelid, c.col)
    union all
    select format('%s has no column %I, so a write to it reaches every tenant', @schema@.full_name(rel), w.tenant_column)
    from unnest(w.members) rel
    where w.tenant_column is not null and @schema@.kind_of(w.relation) = 'view' and not @schema@.has_column(rel, w.tenant_column)
    union all
    select distinct format('it calls %s, and tables that only a function reads are not watched', p.oid::regprocedure)
    from @schema@.reads(w.relation) rel
    join pg_rewrite r on r.ev_class = rel and (rel = w.relation or @schema@.kind_of(rel) = 'view')
    join pg_depend d on (d.classid, d.objid, d.refclassid) = ('pg_rewrite'::regclass, r.oid, 'pg_proc'::regclass)
    join pg_proc p on p.oid = d.refobjid and p.provolatile <> 'i'
    union all
    select 'it has no unique index, so a refresh blocks its readers'
    where @schema@.kind_of(w.relation) = 'materialized view' and not @schema@.refreshes_concurrently(w.relation)
$$;

-- Watching again with a row's relation, domain and columns mends its triggers.
create view @schema@.watched as
select case when @schema@.is_replaced(w) then name else coalesce(@schema@.full_name(relation), name) end as relation,
       coalesce(@schema@.kind_of(relation), 'dropped') as kind,
       domain,
       coalesce(@schema@.surviving_column(@schema@.members(relation), tenant_column), '') as tenant_column,
       coalesce(@schema@.surviving_column(@schema@.members(relation), key_column), '') as key_column,
       array(select n from unnest(members) m, @schema@.full_name(m) n where n is not null order by n) as tables,
       array(select @schema@.notes(w)) as notes,
       array(select @schema@.problems(w)) as problems,
       id
from @schema@.watches w;

-- The relations under rels, each with its narrowest sound watch if it has one.
create function @schema@.sources(rels oid[])
returns table (oid oid, name text, domain text, tenant_column text, problem text)
language sql stable
as $$
    with leaves as (
        select distinct leaf from unnest(rels) rel,
        lateral (select rel::regclass where @schema@.kind_of(rel) is distinct from 'view'
                 union all
                 select r from @schema@.reads(rel) r where @schema@.kind_of(rel) = 'view' and @schema@.kind_of(r) <> 'view') l (leaf))
    select leaf::oid, coalesce(@schema@.full_name(leaf), leaf::text),
           case when best.problem = '' then best.domain else '' end,
           case when best.problem = '' then coalesce(best.tenant_column, '') else '' end,
           coalesce(best.problem, 'it is not watched')
    from leaves left join lateral (
        select w.domain, w.tenant_column, p.problem
        from @schema@.watches w, lateral (select coalesce(min(p), '') from @schema@.problems(w) p) p (problem)
        where w.relation = leaf or leaf = any (w.members) and @schema@.kind_of(w.relation) <> 'materialized view'
        order by p.problem <> '', w.relation <> leaf, cardinality(w.members), w.domain limit 1) best on true
    order by 2
$$;

revoke all on all functions in schema @schema@ from public;
