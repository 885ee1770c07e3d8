-- One row for each track, or one with track 0 for an album that has none.
select album.title, album.artist, coalesce(track.id, 0), coalesce(track.name, ''), coalesce(track.cents, 0)
from album
left join track on track.tenant = album.tenant and track.album_id = album.id
where album.tenant = $1 and album.id = cast($2 as bigint)
order by track.id
