insert into sale (tenant, track_id, country, cents)
select tenant, id, $3, cents from track where tenant = $1 and id = $2
