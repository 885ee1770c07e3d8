-- Releases a lock if ARGV[1] still owns it.
return redis.call('GET', KEYS[1]) == ARGV[1] and redis.call('DEL', KEYS[1])
