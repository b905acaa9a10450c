package models_test

import (
	"os/exec"
	"testing"

	"github.com/opstate/opstate/internal/testing/need"
	"github.com/opstate/opstate/internal/yang/models"
	"github.com/opstate/opstate/internal/yang/schema"
)

func TestChassisAsksForNothingAndMirrorsEverything(t *testing.T) {
	var check func(n *schema.Node)
	check = func(n *schema.Node) {
		if n.Mandatory || n.Default.Exists() != (n.Name == "enabled") {
			t.Errorf("%s: mandatory %v, default %v", n, n.Mandatory, n.Default)
		}
		if n.Config && n.HoldsValue() && !n.IsKey() && n.Mirror == nil {
			t.Errorf("%s has no mirror", n)
		}
		for _, child := range n.Children {
			check(child)
		}
	}
	check(models.Chassis().Root)
	if _, err := models.Chassis().Root.Find("interfaces/interface/config/mtu").Parse("9217"); err != nil {
		t.Errorf("only the hardware may refuse a large MTU: %v", err)
	}
}

func TestYanglintAcceptsChassis(t *testing.T) {
	need.Program(t, "yanglint")
	if out, err := exec.Command("yanglint", "opstate-chassis.yang").CombinedOutput(); err != nil || len(out) > 0 {
		t.Errorf("%v\n%s", err, out)
	}
}
