insert into member (tenant, id, role) values ($1, $2, $3) on conflict do nothing
