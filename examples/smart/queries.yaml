queries:
  - name: daily
    sql: select day, sum(cents) as cents from sale where country = '{{ country }}' group by day order by day
    cache: smart
    validate: select max(updated_at), count(*) from sale where country = '{{ country }}'
views:
  - name: sales
    table: sale
    updated_at: updated_at
