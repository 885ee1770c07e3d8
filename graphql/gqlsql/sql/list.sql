select name, document, sql,
       array_replace(params, null, ''),
       scope,
       array_replace(domains, null, ''),
       coalesce(extract(epoch from ttl) * 1e9, 0)::bigint,
       history
from @schema@.operations
where enabled and format = 1
order by name
