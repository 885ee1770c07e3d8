-- Records changes under consecutive sequence numbers, the last being the head.
-- Own ARGV: the caps on changes and on marks; the number of tags; the tags; and
-- for each mark, the offset of the last tag that writes it, and the mark.
local maxChanges, maxMarks, count = tonumber(ARGV[own]), tonumber(ARGV[own + 1]), tonumber(ARGV[own + 2])
local tags = own + 3

-- A full server refuses XADD as a script's first write, but not after this one.
-- Were changes refused, other processes would go on serving what they replace.
redis.call('HDEL', state, 'head')

local first, seqs = nextSeq(), {}
for i = 0, count - 1 do
  seqs[i] = digits(first + i)
  redis.call('XADD', changes, seqs[i] .. '-0', 't', ARGV[tags + i])
end
head = seqs[count - 1]
-- One more is kept, to show a reader that nothing after its cursor is missing.
redis.call('XTRIM', changes, 'MAXLEN', digits(maxChanges + 1))

local scored = {head, 'head'}
for i = tags + count, #ARGV, 2 do
  scored[#scored + 1] = seqs[tonumber(ARGV[i])]
  scored[#scored + 1] = ARGV[i + 1]
end
redis.call('ZADD', index, unpack(scored))

local excess = redis.call('ZCARD', index) - maxMarks
if excess > 0 then
  horizon = digits(redis.call('ZRANGE', index, excess - 1, excess - 1, 'WITHSCORES')[2])
  redis.call('ZREMRANGEBYRANK', index, 0, excess - 1)
end

redis.call('HSET', state, 'head', head, 'horizon', horizon)
return reply()
