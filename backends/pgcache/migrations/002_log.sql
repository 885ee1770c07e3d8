-- The log of invalidations.
--
-- A row carries the id of the transaction that wrote it. A cursor is the set of
-- transaction ids that a snapshot had not seen, as an int8multirange. In name,
-- key and tenant, the empty string stands for every value.

create table @schema@.log (
    xid       bigint not null default pg_current_xact_id()::text::bigint,
    at        timestamptz not null default clock_timestamp(),
    name      text collate "C" not null,
    key       text collate "C" not null,
    tenant    text collate "C" not null,
    operation text, -- set on the rows that compaction moves to the audit trail
    relation  text,
    actor     text default left(nullif(current_setting('app.user_id', true), ''), 200),
    role      text default session_user
) with (autovacuum_vacuum_scale_factor = 0.05);

-- The predicates give each query one usable index, whatever the statistics say:
-- a query asks for log_in_order by stating "xid > 0".
create index log_in_order on @schema@.log (xid) where xid > 0;
create index log_by_tag on @schema@.log (name, key, tenant, xid);
create index log_of_tenants on @schema@.log (name, key, xid) where tenant <> '';

-- What compaction keeps of a tag's rows: their highest transaction id.
create table @schema@.marks (
    xid    bigint not null,
    name   text collate "C" not null,
    key    text collate "C" not null,
    tenant text collate "C" not null,
    primary key (name, key, tenant)
) with (autovacuum_vacuum_scale_factor = 0.05);
create index marks_in_order on @schema@.marks (xid) where xid > 0;
create index marks_by_name on @schema@.marks (name, xid) where name <> '';
create index marks_of_tenants on @schema@.marks (name, key, xid) where tenant <> '';

-- How many compacted rows changed each domain. It holds no transaction id, so
-- it is valid in every epoch.
create table @schema@.counts (
    name       text collate "C" not null,
    tenant     text collate "C" not null,
    changes    bigint not null,
    changed_at timestamptz not null,
    primary key (name, tenant)
) with (autovacuum_vacuum_scale_factor = 0.05);
create index counts_in_order on @schema@.counts (changed_at) where name <> '';

create table @schema@.audit_archive (
    at        timestamptz not null,
    name      text collate "C" not null,
    tenant    text collate "C" not null,
    operation text not null,
    relation  text,
    actor     text,
    role      text
);
create index on @schema@.audit_archive (at);
create index on @schema@.audit_archive (name, at);

-- Without a key or this, a publication of all tables would forbid their deletes.
alter table @schema@.log replica identity full;
alter table @schema@.audit_archive replica identity full;

-- The epoch names one unbroken run of transaction ids. The table is unlogged, so
-- its row vanishes in a crash, a promotion or a recovery from a backup.
create unlogged table @schema@.epoch (
    singleton       boolean primary key default true check (singleton),
    token           bigint not null,
    identity        text not null,
    compacted_below bigint not null default 0, -- lower ids may have left log for marks
    forgotten_below bigint not null default 0, -- lower ids may have left marks
    collected_at    timestamptz not null default '-infinity'
);

-- A dump, a template or a copy of a stopped server's files carries the epoch's
-- row along. Each of them changes this.
create function @schema@.identity() returns text
language plpgsql stable
as $$
begin
    return concat_ws('/',
        extract(epoch from pg_postmaster_start_time()),
        (select oid from pg_catalog.pg_database where datname = current_database()),
        pg_relation_filenode('@schema@.epoch'::regclass));
end
$$;

create view @schema@.current_epoch as
select * from @schema@.epoch where identity = @schema@.identity();

-- Rows of earlier epochs need no rebasing. Every cursor of the new epoch has
-- seen them, so at worst one is taken for a new change.
create function @schema@.begin_epoch() returns void
language sql
as $$
    insert into @schema@.epoch as e (token, identity)
    select ('x' || left(encode(sha256(uuid_send(gen_random_uuid())), 'hex'), 16))::bit(64)::bigint, @schema@.identity()
    where not exists (select from @schema@.current_epoch)
    on conflict (singleton) do update
    set token = excluded.token, identity = excluded.identity, compacted_below = 0, forgotten_below = 0
    where e.identity <> excluded.identity
$$;

-- The cursor of the calling statement's snapshot.
create function @schema@.unseen() returns int8multirange
language plpgsql stable
as $$
begin
    return int8multirange(int8range(pg_snapshot_xmax(pg_current_snapshot())::text::bigint, null))
        + coalesce((select range_agg(int8range(x::text::bigint, x::text::bigint, '[]'))
                    from pg_snapshot_xip(pg_current_snapshot()) x), '{}');
end
$$;

-- The id of the calling transaction, if it has one.
create function @schema@.own_xid() returns int8multirange
language plpgsql stable
as $$
declare
    own bigint := pg_current_xact_id_if_assigned()::text::bigint;
begin
    return case when own is null then '{}' else int8multirange(int8range(own, own + 1)) end;
end
$$;

-- The transactions that are visible now and that since had not seen.
create function @schema@.news(since int8multirange) returns int8multirange
language plpgsql stable
as $$
begin
    return since - (@schema@.unseen() - @schema@.own_xid());
end
$$;

-- Whether a name is a user's domain, in any namespace, rather than a hub's own.
create function @schema@.is_domain(name text) returns boolean
language sql immutable
return name !~ '^@' or name ~ '^@ns/[^/]*/([^@]|$)';

-- Records tags, a JSON array of {"name", "key", "tenant"}, in the calling
-- transaction. Returns the identity of the log that it wrote to.
create function @schema@.log_record(tags json, by_user text) returns text
language plpgsql
as $$
begin
    insert into @schema@.log (name, key, tenant, operation, actor)
    select t.name, t.key, t.tenant,
           case when t.key in ('', '@') and @schema@.is_domain(t.name) then 'INVALIDATE' end,
           left(coalesce(nullif(by_user, ''), nullif(current_setting('app.user_id', true), '')), 200)
    from json_to_recordset(tags) t (name text, key text, tenant text);
    return @schema@.identity();
end
$$;

-- This and the next two functions return no row if no epoch has begun.
create function @schema@.log_append(tags json, by_user text)
returns table (epoch bigint, cursor int8multirange)
language plpgsql
as $$
begin
    select e.token into epoch from @schema@.current_epoch e;
    if found then
        perform @schema@.log_record(tags, by_user);
        -- The snapshot precedes the commit, so of two appends at most one sees the other.
        select @schema@.unseen() - @schema@.own_xid() into cursor;
        return next;
    end if;
end
$$;

create function @schema@.log_read(since_epoch bigint, since int8multirange, most integer)
returns table (epoch bigint, cursor int8multirange, gap boolean, names text[], keys text[], tenants text[])
language plpgsql stable
set plan_cache_mode = force_generic_plan set enable_seqscan = off set enable_bitmapscan = off set jit = off
as $$
declare
    e @schema@.epoch;
    n bigint;
begin
    select * into e from @schema@.current_epoch;
    if not found then
        return;
    end if;
    epoch := e.token;
    cursor := @schema@.unseen();
    gap := (since_epoch = e.token and since @> cursor and lower(since) >= e.compacted_below) is not true;
    if not gap and since <> cursor then
        select array_agg(t.name), array_agg(t.key), array_agg(t.tenant), sum(t.times)
        into names, keys, tenants, n
        from (select name, key, tenant, count(*) as times
              from (select l.*
                    from unnest(since - cursor) r,
                    lateral (select name, key, tenant from @schema@.log
                             where xid > 0 and xid >= lower(r) and xid < upper(r) offset 0) l
                    limit most + 1) bounded
              group by name, key, tenant) t;
        if n > most then
            gap := true; names := null; keys := null; tenants := null;
        end if;
    end if;
    return next;
end
$$;

-- Whether one of the transactions xids logged a change that overlaps a tag.
create function @schema@.logged(xids int8multirange, n text, k text, t text) returns boolean
language plpgsql stable
as $$
begin
    if n = '' then
        return exists (
            select from unnest(xids) r,
            lateral (select from @schema@.log where xid > 0 and xid >= lower(r) and xid < upper(r) limit 1) l);
    elsif k = '' then
        return exists (
            select from @schema@.log
            where name in (n, '') and (t = '' or tenant in (t, '')) and xid <@ xids);
    end if;
    return exists (
        select from (values (n, k, t), (n, '', t), (n, k, ''), (n, '', ''), ('', '', '')) p (name, key, tenant),
        unnest(xids) r,
        lateral (select from @schema@.log l
                 where (l.name, l.key, l.tenant) = (p.name, p.key, p.tenant)
                   and l.xid >= lower(r) and l.xid < upper(r) limit 1) l)
    or t = '' and exists (
        select from (values (k), ('')) p (key), unnest(xids) r,
        lateral (select from @schema@.log l
                 where l.name = n and l.key = p.key and l.tenant <> ''
                   and l.xid >= lower(r) and l.xid < upper(r) order by l.xid limit 1) l);
end
$$;

-- Whether a tag that overlaps the given one has a mark in [low, high).
create function @schema@.marked(low bigint, high bigint, n text, k text, t text) returns boolean
language plpgsql stable
as $$
begin
    if n = '' then
        return exists (select from @schema@.marks where xid > 0 and xid >= low and xid < high);
    elsif k = '' then
        return exists (
            select from @schema@.marks
            where name <> '' and name = n and (t = '' or tenant in (t, '')) and xid >= low and xid < high)
        or exists (select from @schema@.marks where (name, key, tenant) = ('', '', '') and xid >= low and xid < high);
    end if;
    return exists (
        select from (values (n, k, t), (n, '', t), (n, k, ''), (n, '', ''), ('', '', '')) p (name, key, tenant),
        lateral (select from @schema@.marks m
                 where (m.name, m.key, m.tenant) = (p.name, p.key, p.tenant)
                   and m.xid >= low and m.xid < high limit 1) m)
    or t = '' and exists (
        select from (values (k), ('')) p (key),
        lateral (select from @schema@.marks m
                 where m.name = n and m.key = p.key and m.tenant <> ''
                   and m.xid >= low and m.xid < high order by m.xid limit 1) m);
end
$$;

-- Whether a change that overlaps one of the tags is visible now and was not to
-- since, a cursor of this epoch. What cannot be proved unchanged is changed.
create function @schema@.changed(since int8multirange, names text[], keys text[], tenants text[])
returns boolean
language plpgsql stable
set plan_cache_mode = force_generic_plan set enable_seqscan = off set enable_bitmapscan = off set jit = off
as $$
declare
    e    @schema@.epoch;
    xids pg_catalog.int8multirange := @schema@.news(since);
begin
    select * into e from @schema@.current_epoch;
    if (since @> (@schema@.unseen() - @schema@.own_xid())) is not true or lower(since) < e.forgotten_below then
        return true;
    end if;
    for i in 1 .. cardinality(names) loop
        if not isempty(xids) and @schema@.logged(xids, names[i], keys[i], tenants[i]) then
            return true;
        end if;
        -- A mark hides its tag's lower ids, and one of those may have committed
        -- late. So it counts from the cursor's oldest unseen id, seen or not.
        if lower(since) < e.compacted_below then
            if @schema@.marked(lower(since), e.compacted_below, names[i], keys[i], tenants[i]) then
                return true;
            end if;
        end if;
    end loop;
    return false;
end
$$;

-- Question i has the cursor (epochs[i], cursors[i]), and the tags from the end
-- of the previous question's up to ends[i].
create function @schema@.log_changed(
    epochs bigint[], cursors text[], ends integer[], names text[], keys text[], tenants text[])
returns setof boolean[]
language plpgsql stable
as $$
begin
    return query
    select array(
        select q.epoch <> e.token or @schema@.changed(q.since::int8multirange,
            names[q.low:q.high], keys[q.low:q.high], tenants[q.low:q.high])
        from unnest(epochs, cursors, 0 || ends, ends) u (epoch, since, previous, high),
        lateral (select u.*, u.previous + 1 as low) q
        where u.high is not null)
    from @schema@.current_epoch e;
end
$$;

-- The number of committed changes to a domain that reach a tenant ('' for any).
create function @schema@.count_changes(n text, t text) returns bigint
language plpgsql stable
set plan_cache_mode = force_generic_plan set enable_seqscan = off set jit = off
as $$
begin
    if t = '' then
        return (select coalesce(sum(changes), 0) from @schema@.counts where name in (n, ''))
             + (select count(*) from @schema@.log where name in (n, '') and key in ('', '@'));
    end if;
    return (select coalesce(sum(changes), 0) from @schema@.counts where name in (n, '') and tenant in (t, ''))
         + (select sum((select count(*) from @schema@.log l
                        where (l.name, l.key, l.tenant) = (p.name, p.key, p.tenant)))
            from (values (n, '@', t), (n, '', t), (n, '@', ''), (n, '', ''), ('', '', '')) p (name, key, tenant));
end
$$;

revoke all on all functions in schema @schema@ from public;
