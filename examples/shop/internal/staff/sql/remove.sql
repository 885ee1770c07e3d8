delete from member where tenant = $1 and id = $2 and role <> 'owner'
