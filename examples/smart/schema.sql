create table sale (country text, day text, cents integer, updated_at text);

with recursive n (i) as (select 0 union all select i + 1 from n where i < 365)
insert into sale
select 'Chile', date('2024-01-01', i || ' days'), 1000 + i * 37 % 900, datetime('2024-01-01', i || ' days') from n;
