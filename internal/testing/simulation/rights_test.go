package simulation

import (
	"maps"
	"slices"
	"strings"
)

// rights say whose the data on a device is, and what the gateway may do to the rest.
type rights struct {
	// overwrite and prune have the paths at which a change has yet to be carried out.
	overwrite, prune map[string]*right
	// displaced has the values of others that the gateway has overwritten or removed.
	displaced map[string]displacement

	everIntended map[string]bool // by path, and by PATH=VALUE
	everHeld     map[string]bool // by PATH=VALUE
	rewritten    map[string]bool // by PATH=VALUE: what the gateway has sent again to move a rule
	everOrdered  map[string]data // by the order of the rules: a configuration that had it
	everForeign  map[string]bool // the paths at or under which someone else has edited
}

// A right lasts from the change that gives it until the gateway shows that it is done with the path.
type right struct{ since, until moment }

func (r *right) isOpen() bool { return r != nil && r.until == 0 }

type displacement struct {
	value string
	by    *change
}

func newRights() rights {
	return rights{
		overwrite: map[string]*right{}, prune: map[string]*right{}, displaced: map[string]displacement{},
		everIntended: map[string]bool{}, everHeld: map[string]bool{}, everForeign: map[string]bool{},
		rewritten: map[string]bool{}, everOrdered: map[string]data{},
	}
}

// grant gives the gateway the rights that a change needs.
func (t *target) grant(c *change) {
	r := &t.rights
	open := func(rights map[string]*right, path string) {
		if !rights[path].isOpen() {
			rights[path] = &right{since: t.clock.now()}
		}
	}
	for _, n := range nodes {
		if c.touches[n.path] || (c.undoes() && t.model.mayRestore(n.path)) {
			open(r.overwrite, n.path)
		}
		if c.request.has("prune") && (c.clears(n.path) || c.undoes()) {
			open(r.prune, n.path)
		}
		if c.writes(n.path) {
			r.everIntended[n.path] = true
		}
	}
	for path, value := range c.after.intended.values {
		r.everIntended[path] = true
		r.everIntended[path+"="+value] = true
	}
}

// openOverwrite is for a leaf that the gateway sends again, and that is pending like any other write.
func (r *rights) openOverwrite(path string, now moment) {
	if !r.overwrite[path].isOpen() {
		r.overwrite[path] = &right{since: now}
	}
}

// endRights ends the rights that the gateway shows no more need of.
func (t *target) endRights() {
	s := &t.shown
	if !s.isIdle() || !s.reachable {
		return
	}
	for path, r := range t.rights.overwrite {
		_, hasStatus := s.statuses[path]
		if r.isOpen() && (s.converged || (s.intended.has(path) && !hasStatus)) {
			r.until = t.clock.now()
		}
	}
	for _, r := range t.rights.prune {
		if r.isOpen() && s.converged {
			r.until = t.clock.now()
		}
	}
}

// reopen gives back the rights whose end was not stored.
func (r *rights) reopen(lostSince moment) {
	for _, given := range slices.Concat(slices.Collect(maps.Values(r.overwrite)), slices.Collect(maps.Values(r.prune))) {
		if lostSince != 0 && given.until >= lostSince {
			given.until = 0
		}
	}
}

func (r *rights) noteHeld(config data) {
	for path, value := range config.values {
		r.everHeld[path+"="+value] = true
	}
	r.everOrdered[strings.Join(config.order, " ")] = config
}

// hasHeldAnotherOrder reports whether the device once had some of its rules in another order.
func (r *rights) hasHeldAnotherOrder(config data) bool {
	return slices.ContainsFunc(slices.Collect(maps.Values(r.everOrdered)), func(old data) bool { return !old.ordersAs(config) })
}

func (r *rights) hasHadForeignRule() bool {
	for held := range r.everHeld {
		// A value that the device made of the gateway's may pass for someone else's.
		if path, value, _ := strings.Cut(held, "="); under(path, aclPath) && isAwkward(value) {
			return true
		}
	}
	return slices.ContainsFunc(ruleNames, func(rule string) bool { return r.everForeign["acl."+rule] })
}

// noteForeignEdit notes that someone else has had a say at a path, so that an older value need not come back.
func (r *rights) noteForeignEdit(e edit) {
	for _, n := range nodes {
		if under(e.path, n.path) {
			r.everForeign[n.path] = true
		}
		if related(n.path, e.path) || (e.op == deleteOp && related(rivalOf(n.path), e.path)) {
			delete(r.displaced, n.path)
		}
	}
}

// isTheirs reports whether the gateway has never been asked for what the device holds at a node.
func (r *rights) isTheirs(n *node, value string) bool {
	if n.isHolder() || n.path == passwordPath { // their values do not say who wrote them
		return value != "" && !r.everIntended[n.path] && !isOurs(value)
	}
	return isForeign(value) && !r.everIntended[n.path+"="+value]
}
