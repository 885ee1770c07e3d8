// Package querycache caches the results of SQL, and moves no rows when nothing
// has changed.
//
// A [Cache] runs the named queries and table views of its [Definitions] on a
// [Database], and keeps their results in a hub. Callers send a [Request], never
// SQL, and get [Rows] that [Scan] copies into structs.
//
// A [Handler] offers the same over HTTP, and a [Client] keeps what it is sent and
// asks only whether that is still current. [DataSets] hold reference data from
// either, indexed and in memory.
package querycache
