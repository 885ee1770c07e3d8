package pgcache

import (
	"context"
	"time"
)

// Status describes what the schema holds. In JSON, durations are nanoseconds.
type Status struct {
	// LogChanges is the number of changes that are not yet compacted.
	LogChanges int64 `json:"logChanges"`
	// OldestChange is the time of the first of them.
	OldestChange *time.Time `json:"oldestChange,omitempty"`
	// Tags is the number that compaction remembers; see [Options.MaxTags].
	Tags int64 `json:"tags"`
	// OldestWriter is when the oldest open transaction that has written began, of
	// those that the role may see. Nothing after it can be compacted.
	OldestWriter   *time.Time    `json:"oldestWriter,omitempty"`
	AuditRetention time.Duration `json:"auditRetention"`
	Caches         []CacheStatus `json:"caches"`
}

// CacheStatus describes one cache, or one query type of the SQL function.
type CacheStatus struct {
	Cache string `json:"cache"`
	// Entries have not expired, though they may be stale.
	Entries         int64 `json:"entries"`
	EntryBytes      int64 `json:"entryBytes"`
	HistoryVersions int64 `json:"historyVersions"`
	HistoryBytes    int64 `json:"historyBytes"`
	// Retention is zero if the cache keeps no history.
	Retention time.Duration `json:"retention,omitempty"`
	// Hits and Misses are those that hubs have reported in the last 24 hours.
	Hits   int64 `json:"hits"`
	Misses int64 `json:"misses"`
	// HitTime and MissTime are their means.
	HitTime  time.Duration `json:"hitTime"`
	MissTime time.Duration `json:"missTime"`
}

// Status reads the operators' views. It scans the store and the history.
func (b *Backend) Status(ctx context.Context) (s Status, err error) {
	const what = "reading the status"
	err = b.do(ctx, what, call("select changes, oldest_change, tags, oldest_writer, audit_retention from @schema@.log_status"),
		&s.LogChanges, &s.OldestChange, &s.Tags, &s.OldestWriter, &s.AuditRetention)
	if err != nil {
		return Status{}, err
	}
	s.Caches, err = list[CacheStatus](ctx, b, what, call("select * from @schema@.cache_status order by cache"))
	return s, err
}
