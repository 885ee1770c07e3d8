-- Text that changes with any DDL on the relations $1, the tables under them, or
-- the functions $2. A catalog row's xmin changes whenever the row does, even if
-- it is changed back. No table is locked.
with recursive relations (id) as (
    select unnest($1::oid[])
    union
    select under from relations, lateral (
        select inhrelid from pg_inherits where inhparent = id
        union all
        select d.refobjid from pg_rewrite r
        join pg_depend d on (d.classid, d.objid, d.refclassid) = ('pg_rewrite'::regclass, r.oid, 'pg_class'::regclass)
        where r.ev_class = id
    ) children (under)
)
select encode(sha256(convert_to(coalesce(string_agg(mark, ' ' order by mark), ''), 'UTF8')), 'hex')
from (
    select mark from relations, lateral (
        select concat('c', oid, ':', xmin, pg_table_is_visible(oid)) from pg_class where oid = id
        union all
        select concat('a', id, '.', attnum, ':', xmin) from pg_attribute where attrelid = id and attnum > 0
        union all
        select concat('t', oid, ':', xmin) from pg_trigger where tgrelid = id
        union all
        select concat('r', oid, ':', xmin) from pg_rewrite where ev_class = id
        union all
        select concat('p', oid, ':', xmin) from pg_policy where polrelid = id
    ) catalog (mark)
    union all
    select concat('f', oid, ':', xmin) from pg_proc where oid = any ($2::oid[])
) marks
