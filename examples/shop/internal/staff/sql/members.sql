select id, role from member where tenant = $1 order by id
