package querycache

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"
)

// The SQLSTATE codes that need more than passing on.
const (
	codeCanceled          = "57014"
	codeIndeterminateType = "42P18"
	codeNotGrouped        = "42803"
	codeNotSelected       = "42P10"
)

// run sends every unit before it reads any answer. Each is a transaction with a
// sync point of its own, since an error skips all up to the next one. Statements
// are unnamed and settings are local, so a transaction pooler can sit between.
func (p *postgres) run(ctx context.Context, units []*unit, lim limits) {
	// One unit may use up its time and leave the others theirs.
	limited, cancel := context.WithTimeout(ctx, 2*lim.timeout)
	defer cancel()
	done := 0
	err := p.borrow(limited, func(conn *pgx.Conn) error {
		pipe := conn.PgConn().StartPipeline(limited)
		for _, u := range units {
			send(pipe, u, lim)
		}
		pipe.SendPipelineSync()
		err := pipe.Flush()
		for err == nil && done < len(units) {
			if err = p.receive(conn.TypeMap(), pipe, units[done], lim); err == nil {
				done++
			}
		}
		return cmp.Or(err, pipe.Close())
	})
	if limited.Err() != nil && ctx.Err() == nil {
		err = lim.errBatchTimeout()
	}
	for _, u := range units[done:] {
		u.err = cmp.Or(ctx.Err(), err)
	}
}

func send(pipe *pgconn.Pipeline, u *unit, lim limits) {
	pipe.SendQueryParams("begin isolation level repeatable read read only", nil, nil, nil, nil)
	// The last four fix the text in which values arrive.
	settings := append(slices.Clip(u.settings), lim.timeoutSetting(),
		utf8Setting, setting{"datestyle", "ISO"}, setting{"bytea_output", "hex"}, setting{"extra_float_digits", "3"})
	sql, args := setConfig(settings)
	pipe.SendQueryParams(sql, args, nil, nil, nil)
	for _, s := range u.statements {
		if s.describe {
			pipe.SendPrepare("", bounded(s.sql, lim), nil)
			continue
		}
		args := make([][]byte, len(s.args))
		for i, arg := range s.args {
			args[i] = postgresText(arg)
		}
		pipe.SendQueryParams(bounded(s.sql, lim), args, nil, nil, nil)
	}
	pipe.SendPipelineSync()
	pipe.SendQueryParams("rollback", nil, nil, nil, nil)
}

var utf8Setting = setting{"client_encoding", "UTF8"}

func (l limits) timeoutSetting() setting {
	return setting{"statement_timeout", strconv.FormatInt(max(l.timeout.Milliseconds(), 1), 10)}
}

// bounded makes the server stop one row past the limit. A statement that writes
// cannot be a subquery, so this also refuses those before they run.
func bounded(sql string, lim limits) string {
	return "select * from (" + sql + "\n) as result limit " + strconv.Itoa(lim.rows+1)
}

// setConfig returns a statement that applies settings until the transaction ends.
func setConfig(settings []setting) (sql string, args [][]byte) {
	calls := make([]string, len(settings))
	for i, s := range settings {
		args = append(args, []byte(s.name), []byte(s.value))
		calls[i] = fmt.Sprintf("pg_catalog.set_config($%d, $%d, true)", 2*i+1, 2*i+2)
	}
	return "select " + strings.Join(calls, ", "), args
}

// receive reads one unit's answers. Its own error is that of the connection.
func (p *postgres) receive(types *pgtype.Map, pipe *pgconn.Pipeline, u *unit, lim limits) error {
	var results []*output
	for {
		answer, err := pipe.GetResults()
		rows := &output{}
		switch answer := answer.(type) {
		case *pgconn.PipelineSync:
			if u.err == nil {
				// Before them came the last unit's rollback, the begin and the settings.
				u.results = results[len(results)-len(u.statements):]
			}
			return nil
		case *pgconn.ResultReader:
			if err == nil {
				rows, err = p.collect(types, answer, lim)
			}
		case *pgconn.StatementDescription:
			if err == nil {
				p.describe(rows, answer.Fields)
				for _, oid := range answer.ParamOIDs {
					rows.takes = append(rows.takes, postgresKinds[oid])
				}
			}
		default:
			err = cmp.Or(err, errors.New("the server's answers ended early"))
		}
		results = append(results, rows)
		if err = explain(err, lim); err != nil && !isRefusal(err) {
			return err
		}
		u.err = cmp.Or(u.err, err)
	}
}

// explain marks the errors that end a statement and not the connection.
func explain(err error, lim limits) error {
	switch e, ok := errors.AsType[*pgconn.PgError](err); {
	case !ok || e.SeverityUnlocalized != "ERROR":
		return err
	case e.Code == codeCanceled:
		return lim.errTimeout()
	}
	return refusal{err}
}

func (p *postgres) collect(types *pgtype.Map, reader *pgconn.ResultReader, lim limits) (*output, error) {
	c := collector{limits: lim}
	kinds := p.describe(&c.rows, reader.FieldDescriptions())
	var err error
	for err == nil && reader.NextRow() {
		row := make([]Value, len(kinds))
		for i, text := range reader.Values() {
			if text != nil {
				row[i] = kinds[i].decode(types, text)
			}
		}
		err = c.add(row)
	}
	_, closeErr := reader.Close()
	return &c.rows, cmp.Or(closeErr, err)
}

// A columnKind says how to read a column's text.
type columnKind struct {
	kind  Kind
	array bool
}

var postgresKinds = map[uint32]Kind{
	pgtype.BoolOID: Bool, pgtype.Int2OID: Int, pgtype.Int4OID: Int, pgtype.Int8OID: Int, pgtype.OIDOID: Int,
	pgtype.Float4OID: Float, pgtype.Float8OID: Float, pgtype.NumericOID: Decimal, pgtype.ByteaOID: Bytes,
	pgtype.DateOID: Time, pgtype.TimestampOID: Time, pgtype.TimestamptzOID: Time,
	pgtype.JSONOID: JSON, pgtype.JSONBOID: JSON,
	pgtype.TextOID: Text, pgtype.VarcharOID: Text, pgtype.BPCharOID: Text,
}

// describe fills in the columns of out, and returns how to read each.
func (p *postgres) describe(out *output, fields []pgconn.FieldDescription) []columnKind {
	kinds := make([]columnKind, len(fields))
	elements := p.elements.Load()
	for i, field := range fields {
		oid, suffix := field.DataTypeOID, ""
		if elements != nil && (*elements)[oid] != 0 {
			oid, suffix = (*elements)[oid], "[]"
		}
		kinds[i] = columnKind{cmp.Or(postgresKinds[oid], Text), suffix != ""}
		out.Columns = append(out.Columns, Column{field.Name, kinds[i].kind.String() + suffix})
		out.declared = append(out.declared, fmt.Sprint(field.DataTypeOID, field.TypeModifier, field.TableOID, field.TableAttributeNumber))
	}
	return kinds
}

func (k columnKind) decode(types *pgtype.Map, text []byte) Value {
	var array pgtype.Array[pgtype.Text]
	if !k.array {
		return postgresValue(k.kind, string(text))
	}
	if types.Scan(pgtype.TextArrayOID, pgtype.TextFormatCode, text, &array) != nil {
		return textValue(string(text))
	}
	items := make([]Value, len(array.Elements))
	for i, element := range array.Elements {
		if element.Valid {
			items[i] = postgresValue(k.kind, element.String)
		}
	}
	for d := len(array.Dims) - 1; d > 0; d-- {
		n := int(array.Dims[d].Length)
		outer := make([]Value, len(items)/n)
		for i := range outer {
			outer[i] = Value{Kind: Array, Items: items[i*n : (i+1)*n : (i+1)*n]}
		}
		items = outer
	}
	return Value{Kind: Array, Items: items}
}

func postgresValue(kind Kind, text string) Value {
	switch kind {
	case Bool:
		text = strconv.FormatBool(text == "t")
	case Bytes:
		data, _ := hex.DecodeString(strings.TrimPrefix(text, `\x`)) // the server wrote it
		text = string(data)
	case Time:
		if t, ok := parseTime(text); ok && len(text) > len("2006-01-02") {
			return timeValue(t)
		}
	}
	return Value{Kind: kind, Text: text}
}

var arrayEscaper = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

// postgresText returns an argument as text, which the server reads as the type
// that the statement calls for, just as it would a quoted literal.
func postgresText(v Value) []byte {
	switch v.Kind {
	case Null:
		return nil
	case Bytes:
		return hex.AppendEncode([]byte(`\x`), []byte(v.Text))
	case Array:
		text := []byte{'{'}
		for i, item := range v.Items {
			switch text = appendComma(text, i); item.Kind {
			case Null:
				text = append(text, "NULL"...)
			case Array:
				text = append(text, postgresText(item)...)
			default:
				text = append(text, `"`+arrayEscaper.Replace(string(postgresText(item)))+`"`...)
			}
		}
		return append(text, '}')
	}
	return append([]byte{}, v.Text...)
}
