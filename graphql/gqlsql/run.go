package gqlsql

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/graphql"
)

const contextPrefix = "context."

// run sends each parameter as text, for Postgres to read as the type that the
// statement gives it. It leaves no prepared statement, so a pooler can be between.
func (s *Source) run(ctx context.Context, def *Definition, args graphql.Args) (json.RawMessage, error) {
	conn, err := s.pool.Acquire(ctx)
	if err != nil {
		return nil, fmt.Errorf("gqlsql: %w", err)
	}
	defer conn.Release()
	pg := conn.Conn().PgConn()
	statement, err := pg.Prepare(ctx, "", def.SQL, nil)
	if err != nil {
		return nil, fmt.Errorf("gqlsql: %w", err)
	}
	if len(statement.ParamOIDs) != len(def.Params) || len(statement.Fields) != 1 {
		return nil, fmt.Errorf("gqlsql: the SQL takes %d parameters and returns %d columns; it must take %d and return one",
			len(statement.ParamOIDs), len(statement.Fields), len(def.Params))
	}
	values := make([][]byte, len(def.Params))
	for i, param := range def.Params {
		values[i] = encode(lookUp(ctx, args, param), statement.ParamOIDs[i])
	}
	result := pg.ExecParams(ctx, def.SQL, values, statement.ParamOIDs, nil, nil).Read()
	if failure, ok := errors.AsType[*pgconn.PgError](result.Err); ok && strings.HasPrefix(failure.Code, "22") {
		// A data exception, such as the ID "abc" for an integer column.
		return nil, fmt.Errorf("gqlsql: %w: %w", core.ErrNotFound, failure)
	}
	switch {
	case result.Err != nil:
		return nil, fmt.Errorf("gqlsql: %w", result.Err)
	case len(result.Rows) == 0:
		return nil, core.ErrNotFound
	case len(result.Rows) > 1:
		return nil, fmt.Errorf("gqlsql: the SQL returned %d rows, and must return one", len(result.Rows))
	}
	return result.Rows[0][0], nil
}

func lookUp(ctx context.Context, args graphql.Args, param string) any {
	switch name, fromContext := strings.CutPrefix(param, contextPrefix); {
	case !fromContext:
	case name == "tenant":
		return core.ScopeOf(ctx).Tenant
	case name == "user":
		return core.ScopeOf(ctx).User
	default:
		return args.Context[name]
	}
	var value any = args.Variables
	for name := range strings.SplitSeq(param, ".") {
		object, _ := value.(map[string]any)
		value = object[name]
	}
	return value
}

var arrayEscaper = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

// encode returns a value as Postgres reads it for a type, or nil for NULL.
func encode(value any, oid uint32) []byte {
	if value == nil {
		return nil
	}
	if oid != pgtype.JSONOID && oid != pgtype.JSONBOID {
		switch v := value.(type) {
		case string:
			return append([]byte{}, v...)
		case []any:
			items := make([]string, len(v))
			for i, item := range v {
				switch _, nested := item.([]any); {
				case item == nil:
					items[i] = "NULL"
				case nested:
					items[i] = string(encode(item, 0))
				default:
					items[i] = `"` + arrayEscaper.Replace(string(encode(item, 0))) + `"`
				}
			}
			return []byte("{" + strings.Join(items, ",") + "}")
		}
	}
	text, _ := json.Marshal(value) // it came from JSON
	return text
}
