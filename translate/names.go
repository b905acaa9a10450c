// Package translate is the vocabulary that opstate's clients share with the
// gateway: path strings, origins, headers, the options and outcome of a change,
// and its sync-complete event.
//
// Its functions are pure, and need no schema.
package translate

// The datastores, which are gNMI origins. A path with no origin is in the
// default view, which behaves as an OpenConfig device does.
const (
	OriginRunning     = "running"     // what operators wrote
	OriginPersistent  = "persistent"  // another name for running
	OriginEphemeral   = "ephemeral"   // an overlay on running that a restart withdraws
	OriginIntended    = "intended"    // running, overlaid with ephemeral
	OriginCandidate   = "candidate"   // edits over running, until they are committed
	OriginStartup     = "startup"     // a saved copy of running
	OriginApplied     = "applied"     // intended, as far as the device has it in effect
	OriginSystem      = "system"      // configuration that the device has by itself
	OriginDerived     = "derived"     // state that is no mirror of configuration
	OriginOperational = "operational" // applied, system and all state
)

// The origins in which each config leaf is a node that holds cfg-intended,
// cfg-applied, cfg-status and cfg-status-reason.
const (
	OriginAllCfg          = "all-cfg"
	OriginIntendedCfgOnly = "intended-cfg-only"
	OriginAppliedCfgOnly  = "applied-cfg-only"
	OriginDiffCfgOnly     = "diff-cfg-only" // only the leaves that are not applied
)

// The origins that are not a device's data.
const (
	OriginOpstate     = "opstate"      // a target's summary, changes and events
	OriginSim         = "sim"          // the simulator's controls
	OriginSimHardware = "sim-hardware" // what the simulated device really holds
)

// The headers of a write. Each is a field of opstatev1.Options.
const (
	HeaderSyncBehavior = "opstate-sync-behavior" // sync or async
	HeaderErrorOption  = "opstate-error-option"  // rollback-on-error, stop-on-error or continue-on-error
	HeaderSyncID       = "opstate-sync-id"
	HeaderAppTag       = "opstate-app-tag"
	HeaderDryRun       = "opstate-dry-run" // true or false
	HeaderPrune        = "opstate-prune"   // true or false
)

// The headers of a read.
const (
	HeaderWithDefaults = "opstate-with-defaults" // explicit, trim or report-all
	HeaderWithOrigin   = "opstate-with-origin"   // true or false
	HeaderWithRelated  = "opstate-with-related"  // true or false
	HeaderConfigState  = "opstate-config-state"  // nodes or metadata
)

// The trailers of a write that became a change.
const (
	TrailerSyncID = "opstate-sync-id"
	TrailerResult = "opstate-result" // absent when the write failed
)

// The results of a change, in TrailerResult and in SyncComplete.
const (
	ResultOK           = "ok"
	ResultApplyWarning = "apply-warning" // intended, and not all applied
	ResultAccepted     = "accepted"      // only in a reply: stored and queued
	ResultRPCError     = "rpc-error"     // only in an event: the change failed
)
