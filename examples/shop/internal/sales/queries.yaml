queries:
  - name: sales
    sql: |
      select genre.name as genre, sale.country, count(*) as sold, sum(sale.cents) as cents
      from sale
      join track on track.tenant = sale.tenant and track.id = sale.track_id
      join genre on genre.id = track.genre_id
      where sale.tenant = {{ tenant }}
      group by genre.name, sale.country
      order by cents desc, genre.name, sale.country
    cache: smart
    validate: select max(sold_at), count(*), sum(cents) from sale where tenant = {{ tenant }}
    # The validation watches sales. A renamed genre shows when the lifetime ends.
    ttl: 15m
