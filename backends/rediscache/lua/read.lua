-- Adds the tags after a position to the reply, or none if it cannot list them.
-- Own ARGV: the position's epoch and sequence number.
local since = ARGV[own + 1]
if ARGV[own] ~= epoch or tonumber(since) >= tonumber(head) then return reply() end

if not holds(since) then
  -- Trimming takes the oldest first. A hole means that the log was rolled back.
  if redis.call('XRANGE', changes, '-', since, 'COUNT', 1)[1] then newEpoch() end
  return reply()
end

local out = reply()
for i, entry in ipairs(redis.call('XRANGE', changes, since .. '-1', '+')) do
  out[3 + i] = entry[2][2]
end
return out
