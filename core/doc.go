// Package core is freshet's engine: typed caches whose hits cost what an
// in-process cache's do, and which never serve a value beyond a stated bound
// once a change to it has been recorded.
//
// A [Hub] joins up to three backends. A [Local] holds decoded values in this
// process, a [Store] holds encoded entries for all processes, and a [Log]
// records invalidations. [Define] makes a typed cache on a hub, from a
// [Provider] and any number of [Strategy] values.
//
// Freshness has one mechanism. An entry carries tags, and the log's cursor from
// before its load began. Invalidating appends tags to the log and deletes
// nothing. An entry is fresh if none of its tags changed after its cursor, and
// a process answers from memory only while its last read of the log began less
// than [Config.MaxStaleness] ago.
package core
