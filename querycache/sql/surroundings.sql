-- The types $1 as a function's argument list, and the name of this database.
select array_to_string(coalesce($1::oid[], '{}')::regtype[], ', '), system_identifier || '/' || current_database()
from pg_control_system()
