-- Each array type, and the type of its elements. Those of tables' rows are left
-- out, as there is one for every table.
select typarray, coalesce(nullif(typbasetype, 0), oid)
from pg_type
where typarray <> 0 and typdelim = ',' and typtype <> 'c'
