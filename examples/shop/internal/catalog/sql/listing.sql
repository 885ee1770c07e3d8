select id, title, artist from album where tenant = $1 order by id
