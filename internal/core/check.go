package core

import (
	"context"
	"fmt"

	"github.com/opstate/opstate/internal/core/datastore"
	"github.com/opstate/opstate/internal/core/journal"
	"github.com/opstate/opstate/internal/store"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/internal/yang/validate"
)

// Misfits is what in a target's store some models do not describe, or do not allow. Each is a line of text.
type Misfits struct {
	// Orphans stop the target from opening. Breaches do not: a change answers only for the faults that it brings.
	Orphans, Breaches []string
	// Changes are what a start would make of values of format 1, where that may not be what was meant.
	Changes []string
}

// Check judges what a space holds by some models, and writes nothing.
func Check(ctx context.Context, space store.Space, s *schema.Schema, model *validate.Model) (Misfits, error) {
	var m Misfits
	_, loaded, err := journal.Open(ctx, space, s.Root)
	if err != nil {
		return m, err
	}
	m.Orphans = orphanLines(loaded.Orphans)
	m.Changes = orphanLines(loaded.LostHostBits)
	judge := func(name datastore.Name, config *tree.Node) {
		if config == nil {
			return
		}
		for _, f := range model.ErrorsOver(config, loaded.Device.System) {
			m.Breaches = append(m.Breaches, fmt.Sprintf("%s:%s: %s", name, f.Path, f.Problem))
		}
	}
	judge(datastore.Running, loaded.Running)
	judge(datastore.Startup, loaded.Startup)
	return m, nil
}

func orphanLines(orphans []journal.Orphan) []string {
	lines := make([]string, len(orphans))
	for i, o := range orphans {
		lines[i] = o.String()
	}
	return lines
}
