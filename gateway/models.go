package gateway

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"

	"github.com/opstate/opstate/internal/yang/models"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/validate"
)

// A model is Models, compiled.
type model struct {
	schema      *schema.Schema
	constraints *validate.Model
}

// key is the same for Models that load the same schema.
func (m Models) key() string {
	return fmt.Sprintf("%q %q %q", m.Dirs, slices.Sorted(slices.Values(m.Modules)), slices.Sorted(slices.Values(m.DisabledFeatures)))
}

func (m Models) load(log *slog.Logger) (*model, error) {
	s, err := m.compile()
	if err != nil {
		return nil, err
	}
	for _, warning := range s.Warnings {
		log.Warn("a flaw in the models", "warning", warning)
	}
	constraints, err := validate.New(s)
	return &model{s, constraints}, err
}

func (m Models) compile() (*schema.Schema, error) {
	switch {
	case len(m.Dirs) > 0:
		return schema.Load(schema.Options{Dirs: m.Dirs, Modules: m.Modules, DisabledFeatures: m.DisabledFeatures})
	case len(m.Modules)+len(m.DisabledFeatures) > 0:
		return nil, errors.New("--module and --disable-feature choose among the modules of a folder; give that with --yang")
	}
	return models.Chassis(), nil
}
