package core_test

import (
	"archive/zip"
	"bytes"
	"errors"
	"flag"
	"os"
	"testing"
	"testing/synctest"
)

var writeFixture = flag.String("write-fixture", "", "write a store of today's format to this zip file")

// fixtureScript leaves something under every kind of key.
const fixtureScript = `
set sim-hardware:lo1.description=theirs
on b
counts => ...
on a
transact --id=both a@eth0/2.mtu=1400 b@eth0/2.mtu=1400 => ok
set --id=first --election=5 eth0/0.mtu=2000 eth0/1.mtu=2000 lo1.description=ours /system/rule=[{"name":"b"},{"name":"a"}] => ok
copy running startup => ok
set --id=second !/system/rule=[{"name":"a"},{"name":"b"}] ephemeral:/system/hostname=for-now => ok
set --id=refused eth0/0.mtu=9999 => Aborted ...
fail f eth0/1.mtu
set --id=remnant --continue-on-error -eth0/1 eth1/0.mtu=1500 => FailedPrecondition ...
hold h eth0/3.mtu
set --id=held --async eth0/3.mtu=3000 => accepted
set --id=queued --async --confirm=x /system/ssh={} => accepted
`

const fixtureChecks = `
event first => ok rolled-back=false
event refused => rpc-error rolled-back=true eth0/0.mtu ...9216...
event held => ok rolled-back=false
event queued => ok rolled-back=false
get applied:/system explicit => {"hostname":"for-now","ssh":{},"rule":[{"name":"a"},{"name":"b"}]}
get startup:/system => {"rule":[{"name":"b"},{"name":"a"}]}
get applied:eth0/3.mtu => 3000
status eth1/0.mtu => waiting: Linecard 1 is not available
set --election=4 => PermissionDenied ...
sleep 1m
get running:/system/ssh => none
set --id=refused eth0/0.mtu=9999 => Aborted ...
set eth0/1.mtu=2000 !/system/rule=[{"name":"b"},{"name":"a"}] => ok
revert first => ok
get system:lo1.description => theirs
on b
get applied:eth0/2.mtu => 1400
`

// TestStoresOfEveryFormatOpen opens what each release has written. A fixture is never written again.
func TestStoresOfEveryFormatOpen(t *testing.T) {
	if *writeFixture != "" {
		dir := t.TempDir()
		synctest.Test(t, func(t *testing.T) { (&player{rig: newRig(t, dir)}).play(fixtureScript) })
		var archive bytes.Buffer
		w := zip.NewWriter(&archive)
		if err := errors.Join(w.AddFS(os.DirFS(dir)), w.Close(), os.WriteFile(*writeFixture, archive.Bytes(), 0o600)); err != nil {
			t.Fatal(err)
		}
	}
	for _, format := range []string{"v1", "v2"} {
		t.Run(format, func(t *testing.T) {
			dir := t.TempDir()
			archive, err := zip.OpenReader("testdata/stores/" + format + ".zip")
			if err == nil {
				err = errors.Join(os.CopyFS(dir, archive), archive.Close())
			}
			if err != nil {
				t.Fatal(err)
			}
			synctest.Test(t, func(t *testing.T) {
				p := &player{rig: newRig(t, dir)}
				p.settings.KeepEphemeral = true
				p.play(fixtureChecks)
			})
		})
	}
}
