select coalesce(sha256(string_agg(sha256(convert_to(o::text, 'UTF8')), '' order by name)), '')
from @schema@.operations o
