-- Names the server by its replication id, which changes when it restarts or is
-- promoted, and refuses to run on a replica. This section of INFO is cheap.
local info = redis.pcall('INFO', 'replication')
local _, at = string.find(info.err or info, 'master_replid:', 1, true)
if not at then
  return redis.error_reply('ERR scripts must be able to read master_replid from INFO replication: '
    .. (info.err or 'this server does not report it'))
end
if not string.find(info, 'role:master', 1, true) then
  return redis.error_reply('READONLY this server is a replica; connect to its primary')
end
local server = string.sub(info, at + 1, at + 40)
