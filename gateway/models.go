package gateway

import (
	"fmt"
	"log/slog"
	"time"

	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/yang/models"
	"github.com/opstate/opstate/internal/yang/validate"
)

// progressSpacing is the least time between two lines of the log about one load.
const progressSpacing = 2 * time.Second

func (m Models) key() string { return models.Choice(m).Key() }

func (m Models) load(log *slog.Logger) (*models.Set, error) {
	var lastLine time.Time
	set, err := models.Load(models.Choice(m), models.Options{Progress: func(text string) {
		if time.Since(lastLine) >= progressSpacing {
			lastLine = time.Now()
			log.Info(text)
		}
	}})
	if err != nil {
		return nil, err
	}
	for _, line := range set.Warnings.Summary() {
		log.Warn("a flaw in the models", "warning", line)
	}
	return set, nil
}

// constraints returns those of some models that the gateway enforces for t.
func (t Target) constraints(set *models.Set) (*validate.Model, error) {
	waived, err := gnmiwire.ParsePatterns(set.Schema.Root, t.Waive...)
	if err != nil {
		return nil, fmt.Errorf("waive: %w", err)
	}
	return set.Enforced(t.Constraints, waived)
}
