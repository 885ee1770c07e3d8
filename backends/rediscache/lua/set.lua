-- Writes each of KEYS, unless it holds a later rank of the same epoch.
-- ARGV: for each key, its rank and entry as one string, and its lifetime in ms.
local function seq(ranked) return struct.unpack('>i8', ranked, 9) end

for i, key in ipairs(KEYS) do
  local new = ARGV[2 * i - 1]
  local held = redis.pcall('GETRANGE', key, 0, 15)
  local late = type(held) == 'string' and #held == 16 and held:sub(1, 8) == new:sub(1, 8) and seq(new) < seq(held)
  if not late then redis.call('SET', key, new, 'PX', ARGV[2 * i]) end
end
return 1
