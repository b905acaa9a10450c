package reconcile

import (
	"slices"

	"github.com/opstate/opstate/internal/core/original"
	"github.com/opstate/opstate/internal/fault"
)

// A Finding is an attempt to apply, or news of the device, that no client caused.
type Finding struct {
	Cause   string
	Tally   Tally
	Refusal *fault.Error
	// Pruned has, by the change that asked for it, what a late prune is about to remove.
	// A finding that has it is no event.
	Pruned map[uint64]original.Data
}

// The causes of findings, as the events name them.
const (
	causeReconnect       = "reconnect"
	causeHardwareArrived = "hardware-arrived"
	causeHardwareLeft    = "hardware-left"
	causeAppliedLate     = "applied-late"
	causeRetry           = "retry"
	causeRepair          = "repair"
	// CauseDrift is the cause of the finding that someone else has altered the device.
	CauseDrift = "drift"
)

func (r *account) find(f Finding) { r.findings = append(slices.Clip(r.findings), f) }

// TakeFindings returns the findings since the last call.
func (r *account) TakeFindings() []Finding {
	findings := r.findings
	r.findings = nil
	return findings
}
