update album set title = $3 where tenant = $1 and id = cast($2 as bigint)
