package main

import (
	"context"

	"github.com/spf13/pflag"

	"github.com/opstate/opstate/gateway"
	"github.com/opstate/opstate/internal/store"
	"github.com/opstate/opstate/internal/store/bolt"
	"github.com/opstate/opstate/internal/store/etcd"
)

func clusterFlags(f *pflag.FlagSet, c *gateway.Cluster) {
	etcdFlags(f, &c.Etcd)
	f.StringVar(&c.Advertise, "advertise", "", "the `ADDR` at which nodes reach this one's --listen port (default: that address)")
	c.Lease = gateway.DefaultLease
	f.Var(duration(&c.Lease), "lease", "the `TIME` for which a dead node keeps its targets")
}

func etcdFlags(f *pflag.FlagSet, e *gateway.Etcd) {
	f.StringSliceVar(&e.Endpoints, "etcd", nil, "use a cluster's store, in the etcd at these `URLS`, in place of the embedded one")
	fileFlag(f, &e.CA, "etcd-ca", "trust the CAs in `FILE` for etcd")
	fileFlag(f, &e.Cert, "etcd-cert", "the `FILE` of a client certificate for etcd")
	fileFlag(f, &e.Key, "etcd-key", "the `FILE` of its key")
	f.StringVar(&e.Username, "etcd-username", "", "log in to etcd as `USER`")
	fileFlag(f, &e.PasswordFile, "etcd-password-file", "the `FILE` of that user's password")
	f.StringVar(&e.Prefix, "etcd-prefix", etcd.DefaultPrefix, "the `PREFIX` of the cluster's keys")
}

// openStore opens the store in etcd if there is one, and otherwise that in a folder.
func openStore(ctx context.Context, shared gateway.Etcd, data string) (store.Store, error) {
	if len(shared.Endpoints) > 0 {
		return etcd.Open(ctx, etcd.Config(shared))
	}
	data, err := dataOrDefault(data)
	if err != nil {
		return nil, err
	}
	return bolt.Open(data)
}
