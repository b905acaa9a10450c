package sim

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"strconv"

	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// A dhcpClient is a container under an interface, such as ipv4, that can ask for an address.
type dhcpClient struct {
	pattern   tree.Path // from the interface
	enabled   *schema.Node
	addresses tree.Path // from the container to its list
}

// The pools lie apart from the documentation addresses that people try things with.
var (
	poolV4 = netip.MustParsePrefix("100.64.0.0/10")
	poolV6 = netip.MustParsePrefix("fd00:64::/64")
)

func findClients(p tree.Path, n *schema.Node) []dhcpClient {
	if enabled := setting(n, "dhcp-client"); enabled != nil {
		if list := n.Find("addresses/address"); isTable(list) {
			return []dhcpClient{{p, enabled, tree.Path{{Schema: list.Parent}, {Schema: list}}}}
		}
		if list := n.Child("address"); isTable(list) {
			return []dhcpClient{{p, enabled, tree.Path{{Schema: list}}}}
		}
	}
	var found []dhcpClient
	for _, child := range n.Children {
		if child.Config && !child.HoldsValue() {
			found = append(found, findClients(p.Child(child), child)...)
		}
	}
	return found
}

// asking returns, by their text, the paths of the address lists under an
// interface whose clients want a lease.
func (d dhcpClient) asking(t *table, key tree.Key, entry *tree.Node) map[string]tree.Path {
	var lists map[string]tree.Path
	if !isOn(entry, t.enabled, true) {
		return nil
	}
	entry.Match(d.pattern, func(p tree.Path, n *tree.Node, _ tree.Leaf) {
		if v := get(n, d.enabled); v == schema.Boolean(true) || v.Kind == schema.Empty {
			if lists == nil {
				lists = map[string]tree.Path{}
			}
			list := slices.Concat(t.path.Entry(key), p, d.addresses)
			lists[list.String()] = list
		}
	})
	return lists
}

// followLeases ends the leases that an interface no longer asks for, and grants the new ones.
func (c *chassis) followLeases(f *follower, t *table, change tree.NodeChange) {
	for _, d := range t.clients {
		was := d.asking(t, change.Key, change.Old)
		now := d.asking(t, change.Key, change.New)
		for name, list := range was {
			if now[name] == nil {
				c.learned = removeWithShells(f.e, c.learned, list)
				c.state = removeWithShells(f.e, c.state, list)
			}
		}
		for name, list := range now {
			if was[name] == nil {
				c.lease(f, list)
			}
		}
	}
}

func (c *chassis) lease(f *follower, list tree.Path) {
	c.leases++
	s := list.Last().Schema
	pool := poolV4
	ip := parseAny(s.Keys[0], nthAddress(pool, c.leases))
	if !ip.Exists() {
		pool = poolV6
		if ip = parseAny(s.Keys[0], nthAddress(pool, c.leases)); !ip.Exists() {
			return
		}
	}
	key := tree.Key(ip.String())
	entry := f.e.WithKeySources(f.e.NewEntry(s, key))
	length := setting(s, "prefix-length")
	entry = put(f.e, entry, length, parseAny(length, strconv.Itoa(pool.Bits())), 0)
	c.learned = f.e.Graft(c.learned, list.Entry(key), entry)

	origin := derived(stateOf(s), "origin")
	if v := parseAny(origin, "DHCP", "dhcp"); v.Exists() {
		c.state = f.e.Graft(c.state, list.Entry(key), put(f.e, f.e.NewEntry(s, key), origin, v, f.now.UnixNano()))
	}
}

func nthAddress(pool netip.Prefix, n uint32) string {
	b := pool.Addr().AsSlice()
	low := b[len(b)-4:]
	binary.BigEndian.PutUint32(low, binary.BigEndian.Uint32(low)+n)
	addr, _ := netip.AddrFromSlice(b)
	return addr.String()
}

// removeWithShells removes what is at p, and the ancestors that were there only to hold it.
func removeWithShells(e tree.Editor, root *tree.Node, p tree.Path) *tree.Node {
	for root = e.Remove(root, p); len(p) > 1 && root.At(p.Parent()).HasOnlyKeys(); {
		p = p.Parent()
		root = e.Remove(root, p)
	}
	return root
}
