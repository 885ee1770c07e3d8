select id, name from tenant order by id
