-- The comment marks the schema as the shop's, so that it never adopts another's.
do $$
begin
    if to_regnamespace('freshet_shop') is null then
        create schema freshet_shop;
        comment on schema freshet_shop is 'freshet example shop';
    elsif obj_description(to_regnamespace('freshet_shop'), 'pg_namespace') is distinct from 'freshet example shop' then
        raise exception 'the schema freshet_shop exists, and the shop did not create it; use another database';
    end if;
end $$
