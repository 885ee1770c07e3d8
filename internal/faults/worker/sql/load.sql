select tenant, id, version
from (select * from plain union all select * from watched) item
where tenant = $1 and id = any ($2)
