-- Each of freshet's tables: its rows, and its bytes on disk with its indexes.
select relname::text,
       (xpath('//n/text()', query_to_xml(format('select count(*) as n from %s', oid::regclass), false, true, '')))[1]::text::bigint,
       pg_total_relation_size(oid)
from pg_class
where relnamespace = 'freshet'::regnamespace and relkind = 'r'
