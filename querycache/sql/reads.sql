-- Everything that the function pg_temp.freshet_query reads or calls, found in the
-- parse trees that the server keeps: its own, and those of the views, policies and
-- functions that it reaches. pg_depend would not do: it leaves out built-in
-- functions. $1 are the tables that the query's author listed.
with recursive found (kind, id) as (
    select 'function', oid from pg_proc where pronamespace = pg_my_temp_schema() and proname = 'freshet_query'
    union
    select 'relation', name::regclass::oid from unnest($1::text[]) name
    union
    select reached.* from found, lateral (
        select case when m[1] is not null then 'relation' when m[2] is not null then 'function'
                    when coalesce(m[3], m[5]) is not null then 'keyword'
                    when m[4] is not null then 'date constant' else 'sample' end,
               coalesce(m[1], m[2], m[3], m[4], '0')::oid
        from (select prosqlbody::text from pg_proc where found.kind = 'function' and oid = found.id
              union all
              select ev_action::text from pg_rewrite join pg_class c on c.oid = ev_class
              where found.kind = 'relation' and ev_class = found.id and ev_type = '1' and c.relkind = 'v'
              union all
              select polqual::text from pg_policy join pg_class c on c.oid = polrelid
              where found.kind = 'relation' and polrelid = found.id and polcmd in ('r', '*') and c.relrowsecurity
             ) trees (tree),
        regexp_matches(tree, ' :relid (\d+)| :(?:funcid|opfuncid|aggfnoid|winfnoid) (\d+)|\{SQLVALUEFUNCTION :op (\d+)'
                             '|(?:\{CONST :consttype|:resulttype) (1082|1083|1114|1184|1266) |\{TABLESAMPLECLAUSE '
                             -- The bytes of 'now'::text, cast to a time: how old dumps spell CURRENT_DATE.
                             '| 0 110 111 119 \]\} :resulttype (1082|1083|1114|1184|1266) ', 'g') m
        union all
        select 'function', unnest(array[aggtransfn, aggfinalfn])::oid from pg_aggregate
        where found.kind = 'function' and aggfnoid = found.id and found.id >= 16384
    ) reached
)
select kind, id, (select format('%s.%I', relnamespace::regnamespace, relname) from pg_class c
                  where kind = 'relation' and c.oid = id and relkind <> 'v') as table_name, case
    -- The first nine keywords are CURRENT_DATE and the other clocks.
    when kind = 'keyword' and id < 9 then 'it reads the clock, with CURRENT_DATE, CURRENT_TIMESTAMP or the like'
    when kind = 'sample' then 'it takes a TABLESAMPLE'
    when p.oid is null or p.provolatile = 'i' or p.prosqlbody is not null then null
    when p.pronamespace <> 'pg_catalog'::regnamespace then
        format('it calls %s, whose tables cannot be known', p.oid::regprocedure)
    -- Other stable built-ins depend only on their arguments and on settings.
    when p.provolatile = 'v' or p.proname = 'age' and p.pronargs = 1
        or p.proname ~ '^(now|(transaction|statement)_timestamp)$|^(pg_|txid_|has_|inet_|to_reg|enum_(first|last|range))|_to_xml|_description$' then
        format('it calls %s, whose result can change when no table does', p.oid::regprocedure)
    end as objection
from found left join pg_proc p on kind = 'function' and p.oid = id
where p.pronamespace is distinct from pg_my_temp_schema()
order by kind, id
