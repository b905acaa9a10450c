package gateway

import (
	"context"
	"log/slog"
	"time"

	"github.com/opstate/opstate/internal/core/change"
)

// finished writes a change's audit line, and counts it. The line holds no
// values; the change's entry in the target's own log does, with secrets masked.
func (g *Gateway) finished(target string, r *change.Record) {
	if g.metrics != nil {
		g.metrics.finished(target, r)
	}
	level := slog.LevelInfo
	attrs := append(make([]slog.Attr, 0, 14),
		slog.String("target", target), slog.String("sync-id", r.SyncID),
		slog.String("user", r.Caller.User), slog.String("host", r.Caller.Host),
		slog.String("operation", r.Operation), slog.String("datastore", string(r.Destination)), slog.Int("leaves", r.Changed),
		slog.String("result", string(r.Result)), slog.Duration("took", time.Duration(r.Completed-r.Received)))
	if r.AppTag != "" {
		attrs = append(attrs, slog.String("app-tag", r.AppTag))
	}
	if r.Warning != "" {
		attrs = append(attrs, slog.String("warning", r.Warning))
	}
	if r.Result == change.ResultError {
		level = slog.LevelWarn
		attrs = append(attrs, slog.Bool("rolled-back", r.RolledBack), slog.String("path", r.ErrorPath), slog.String("error", r.ErrorMessage))
	}
	// A Logger would first walk the stack for this line's place in the source.
	if ctx := context.Background(); g.log.Enabled(ctx, level) {
		line := slog.NewRecord(time.Now(), level, "change", 0)
		line.AddAttrs(attrs...)
		_ = g.log.Handler().Handle(ctx, line) // there is nowhere to report a log that fails
	}
}
