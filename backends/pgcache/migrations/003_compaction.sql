-- Keeping the log, and what is remembered of it, within bounds.

-- Whether it is the caller's turn to collect: nobody has had one for a while.
create function @schema@.take_turn(pause interval) returns boolean
language sql
as $$
    select @schema@.begin_epoch();
    with taken as (
        update @schema@.epoch set collected_at = now()
        where exists (select from @schema@.epoch where collected_at not between now() - pause and now() + pause
                      for update skip locked)
        returning 1)
    select exists (select from taken);
$$;

-- Folds up to batch of the oldest rows into marks, counts and the audit trail.
-- Only ids below xmin are final. A visible row at or above xmax was restored
-- from another server, and leaves no mark.
create function @schema@.compact_log(keep interval, batch integer) returns integer
language plpgsql
set enable_seqscan = off set jit = off
as $$
declare
    e    @schema@.epoch;
    low  bigint := pg_snapshot_xmin(pg_current_snapshot())::text::bigint;
    n    integer;
    top  bigint;
begin
    perform @schema@.begin_epoch();
    select * into e from @schema@.current_epoch for update skip locked;
    if not found then
        return 0;
    end if;
    with oldest as (
        select ctid, bool_and(at <= clock_timestamp() - keep or at > clock_timestamp()) over (order by xid) as ripe
        from (select ctid, xid, at from @schema@.log where xid > 0 and xid < low order by xid limit batch) l
    ), restored as (
        select ctid from @schema@.log
        where xid > 0 and xid >= pg_snapshot_xmax(pg_current_snapshot())::text::bigint limit batch
    ), moved as (
        delete from @schema@.log
        where ctid = any (array(select ctid from oldest where ripe union all select ctid from restored))
        returning *
    ), marked as (
        insert into @schema@.marks as m (xid, name, key, tenant)
        select max(xid), name, key, tenant from moved where xid < low group by name, key, tenant
        on conflict (name, key, tenant) do update
        set xid = greatest(excluded.xid, case when m.xid < e.compacted_below then m.xid end)
    ), counted as (
        insert into @schema@.counts as c (name, tenant, changes, changed_at)
        select name, tenant, count(*), max(at) from moved
        where key in ('', '@') and @schema@.is_domain(name) group by name, tenant
        on conflict (name, tenant) do update
        set changes = c.changes + excluded.changes, changed_at = greatest(c.changed_at, excluded.changed_at)
    ), audited as (
        insert into @schema@.audit_archive (at, name, tenant, operation, relation, actor, role)
        select at, name, tenant, operation, relation, actor, role from moved where operation is not null
    )
    select count(*), max(xid) filter (where xid < low) into n, top from moved;
    update @schema@.epoch set compacted_below = top + 1 where compacted_below <= top;
    return n;
end
$$;

-- Drops up to batch marks: those of earlier epochs that lie ahead of this one,
-- and the oldest beyond the newest keep.
create function @schema@.forget_marks(keep integer, batch integer) returns integer
language plpgsql
set enable_seqscan = off set jit = off
as $$
declare
    e   @schema@.epoch;
    n   integer;
    top bigint;
begin
    select * into e from @schema@.current_epoch for update skip locked;
    if not found then
        return 0;
    end if;
    with dropped as (
        delete from @schema@.marks where ctid = any (array(
            (select ctid from @schema@.marks where xid > 0 and xid >= e.compacted_below limit batch)
            union all
            (select ctid from @schema@.marks
             where xid > 0 and xid <= (select xid from @schema@.marks where xid > 0 and xid < e.compacted_below
                                       order by xid desc offset keep limit 1)
             order by xid limit batch)))
        returning xid)
    select count(*), max(xid) filter (where xid < e.compacted_below) into n, top from dropped;
    update @schema@.epoch set forgotten_below = top + 1 where forgotten_below <= top;
    return n;
end
$$;

-- Adds up to batch counts, the oldest beyond the newest keep, to the count of
-- changes to everything. Every version includes that one, so none falls.
create function @schema@.fold_counts(keep integer, batch integer) returns integer
language plpgsql
set enable_seqscan = off set jit = off
as $$
declare
    n integer;
begin
    perform from @schema@.current_epoch for update skip locked;
    if not found then
        return 0;
    end if;
    with dropped as (
        delete from @schema@.counts where ctid = any (array(
            select ctid from @schema@.counts where name <> '' order by changed_at desc offset keep limit batch))
        returning changes, changed_at
    ), folded as (
        insert into @schema@.counts as c (name, tenant, changes, changed_at)
        select '', '', sum(changes), max(changed_at) from dropped having count(*) > 0
        on conflict (name, tenant) do update
        set changes = c.changes + excluded.changes, changed_at = greatest(c.changed_at, excluded.changed_at)
    )
    select count(*) into n from dropped;
    return n;
end
$$;

revoke all on all functions in schema @schema@ from public;
