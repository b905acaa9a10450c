package rpc_test

import (
	"context"
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/dynamicpb"

	"github.com/opstate/opstate/gateway"
	"github.com/opstate/opstate/internal/testing/gatewaytest"
	"github.com/opstate/opstate/internal/testing/need"
	"github.com/opstate/opstate/internal/testing/scenario"
	opstatev1 "github.com/opstate/opstate/proto/opstate/v1"
	"github.com/opstate/opstate/translate"
)

// TestScripts runs testdata/scripts, in the format of package scenario. Each
// scenario has a real gateway of its own. The commands are:
//
//	serve NAME=MODEL...   simulated targets; by default one, with the model that the file's name ends in
//	header NAME=VALUE...  for the next call
//	with PROTOTEXT        more fields for the next get or set
//	get PATH...           JSON_IETF unless with says otherwise; await repeats it until it matches
//	config PATH           a Get of type CONFIG, which replies with the value alone
//	set OP PATH [VALUE] ; ...   VALUE is JSON_IETF, or a TypedValue in <>
//	call METHOD PROTOTEXT of the Opstate service
//	restart
//
// An error is its gRPC code and its message.
func TestScripts(t *testing.T) {
	scenario.Run(t, "testdata/scripts/*.txt", func(t *testing.T, steps scenario.Script) {
		t.Parallel()
		_, model, _ := strings.Cut(strings.TrimSuffix(filepath.Base(steps.File), ".txt"), ".")
		s := &script{t: t, serve: "sim1=" + model}
		steps.Play(t, s.do)
	})
}

var modelDirs = map[string][]string{
	"chassis": nil,
	"shop":    {"../../../../internal/testing/wiretest/yang"},
	"cases":   {"testdata/cases/yang"},
	"lab":     {"testdata/yang"},
}

// config describes targets such as "a=shop b=chassis".
func config(t *testing.T, targets string) gateway.Config {
	t.Helper()
	fleet := gateway.Fleet{Targets: map[string]gateway.Target{}}
	for target := range strings.FieldsSeq(targets) {
		name, model, _ := strings.Cut(target, "=")
		dirs, own := modelDirs[model]
		if !own {
			dirs = []string{filepath.Join(need.Models(t), model)}
		}
		fleet.Targets[name] = gateway.Target{Models: gateway.Models{Dirs: dirs}}
	}
	return gateway.Config{Fleet: fleet}
}

type script struct {
	t       *testing.T
	serve   string
	gateway *gatewaytest.Gateway
	headers []string
	with    string
}

func (s *script) do(step scenario.Step) (string, error) {
	switch command, args, _ := strings.Cut(step.Command, " "); command {
	case "serve":
		s.serve = args
	case "header":
		s.headers = strings.Fields(args)
	case "with":
		s.with += " " + args
	case "restart":
		must(s.t, s.gateway.Close())
		s.gateway = gatewaytest.Start(s.t, s.gateway.Config)
	case "await":
		defer s.forgetOptions()
		return step.Await(func() (string, error) { return s.request("get", args) })
	default:
		defer s.forgetOptions()
		return s.request(command, args)
	}
	return "", nil
}

func (s *script) forgetOptions() {
	s.headers = nil
	s.with = ""
}

// request makes one RPC. The first starts the gateway.
func (s *script) request(command, args string) (string, error) {
	if s.gateway == nil {
		s.gateway = gatewaytest.Start(s.t, config(s.t, s.serve))
	}
	ctx, cancel := context.WithTimeout(s.gateway.With(s.headers...).Context(), 30*time.Second)
	defer cancel()
	var lines []string
	var err error
	switch command {
	case "get":
		lines, err = s.get(ctx, args)
	case "config":
		lines, err = s.getConfig(ctx, args)
	case "set":
		lines, err = s.set(ctx, args)
	case "call":
		lines, err = s.call(ctx, args)
	default:
		s.t.Fatalf("unknown command %q", command)
	}
	return strings.Join(lines, "\n"), gatewaytest.Brief(err)
}

func parse(t *testing.T, text string, into proto.Message) {
	t.Helper()
	if err := prototext.Unmarshal([]byte(text), into); err != nil {
		t.Fatalf("%s: %v", text, err)
	}
}

// get prints each update, after a line for each notification that is not the first or has a prefix.
func (s *script) get(ctx context.Context, paths string) (lines []string, err error) {
	req := &gnmi.GetRequest{}
	if parse(s.t, s.with, req); !strings.Contains(s.with, "encoding") {
		req.Encoding = gnmi.Encoding_JSON_IETF
	}
	for path := range strings.FieldsSeq(paths) {
		req.Path = append(req.Path, gatewaytest.Path(path))
	}
	before := time.Now().UnixNano()
	reply, err := s.gateway.GNMI.Get(ctx, req)
	for i, n := range reply.GetNotification() {
		if n.GetTimestamp() < before || n.GetTimestamp() > time.Now().Add(time.Second).UnixNano() {
			s.t.Errorf("the timestamp %d is not the time of the Get", n.GetTimestamp())
		}
		if i > 0 || n.GetPrefix() != nil {
			lines = append(lines, heading(n.GetPrefix(), n.GetAtomic()))
		}
		for _, u := range n.GetUpdate() {
			lines = append(lines, translate.PathString(u.GetPath())+" "+valueText(u.GetVal()))
		}
	}
	return lines, err
}

func (s *script) getConfig(ctx context.Context, path string) (values []string, err error) {
	reply, err := s.gateway.GNMI.Get(ctx, &gnmi.GetRequest{
		Path: []*gnmi.Path{gatewaytest.Path(path)}, Type: gnmi.GetRequest_CONFIG, Encoding: gnmi.Encoding_JSON_IETF,
	})
	for _, n := range reply.GetNotification() {
		for _, u := range n.GetUpdate() {
			values = append(values, valueText(u.GetVal()))
		}
	}
	return values, err
}

func heading(prefix *gnmi.Path, atomic bool) string {
	words := []string{"--", prefix.GetTarget()}
	if prefix.GetOrigin() != "" || len(prefix.GetElem()) > 0 {
		words = append(words, translate.PathString(prefix))
	}
	if atomic {
		words = append(words, "atomic")
	}
	return compact(strings.Join(words, " "))
}

func compact(text string) string { return strings.Join(strings.Fields(text), " ") }

func valueText(v *gnmi.TypedValue) string {
	switch {
	case v.GetJsonIetfVal() != nil:
		return string(v.GetJsonIetfVal())
	case v.GetJsonVal() != nil:
		return "json " + string(v.GetJsonVal())
	}
	return "<" + compact(prototext.MarshalOptions{}.Format(v)) + ">"
}

// leadingPath ends at the first space that is not inside a key.
var leadingPath = regexp.MustCompile(`^(\[[^\]]*\]|\S)*`)

func (s *script) setRequest(operations string) *gnmi.SetRequest {
	req := &gnmi.SetRequest{}
	parse(s.t, s.with, req)
	lists := map[string]*[]*gnmi.Update{"update": &req.Update, "replace": &req.Replace, "union": &req.UnionReplace}
	for operation := range strings.SplitSeq(operations, " ; ") {
		op, rest, _ := strings.Cut(operation, " ")
		path := leadingPath.FindString(rest)
		value := strings.TrimPrefix(rest[len(path):], " ")
		val := &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonIetfVal{JsonIetfVal: []byte(value)}}
		if strings.HasPrefix(value, "<") {
			parse(s.t, value[1:len(value)-1], val)
		}
		if op == "delete" {
			req.Delete = append(req.Delete, gatewaytest.Path(path))
		} else if op != "" {
			*lists[op] = append(*lists[op], &gnmi.Update{Path: gatewaytest.Path(path), Val: val})
		}
	}
	return req
}

// set prints the results, the trailers and extension 999.
func (s *script) set(ctx context.Context, operations string) (lines []string, err error) {
	var trailers metadata.MD
	reply, err := s.gateway.GNMI.Set(ctx, s.setRequest(operations), grpc.Trailer(&trailers))
	if err == nil && reply.GetTimestamp() == 0 {
		s.t.Error("the reply has no timestamp")
	}
	if reply.GetPrefix() != nil {
		lines = append(lines, heading(reply.GetPrefix(), false))
	}
	for _, result := range reply.GetResponse() {
		lines = append(lines, fmt.Sprint(result.GetOp(), " ", translate.PathString(result.GetPath())))
	}
	if outcome, _ := translate.OutcomeFromExtensions(reply.GetExtension()); outcome != nil {
		lines = append(lines, "outcome "+messageText(outcome))
	}
	return append(lines, trailerLines(trailers)...), err
}

func trailerLines(trailers metadata.MD) (lines []string) {
	for _, name := range []string{translate.TrailerSyncID, translate.TrailerResult} {
		for _, value := range trailers.Get(name) {
			lines = append(lines, name+"="+value)
		}
	}
	return lines
}

func (s *script) call(ctx context.Context, args string) ([]string, error) {
	name, text, _ := strings.Cut(args, " ")
	service := (&opstatev1.DiffRequest{}).ProtoReflect().Descriptor().ParentFile().Services().Get(0)
	method := service.Methods().ByName(protoreflect.Name(name))
	req, reply := dynamicpb.NewMessage(method.Input()), dynamicpb.NewMessage(method.Output())
	parse(s.t, text, req)
	var trailers metadata.MD
	err := s.gateway.Conn.Invoke(ctx, "/opstate.v1.Opstate/"+name, req, reply, grpc.Trailer(&trailers))
	return append([]string{messageText(reply)}, trailerLines(trailers)...), err
}

// messageText is prototext on one line, with paths as strings and no escapes.
func messageText(m proto.Message) string {
	var words []string
	var field func(name protoreflect.Name, v protoreflect.Value, f protoreflect.FieldDescriptor)
	field = func(name protoreflect.Name, v protoreflect.Value, f protoreflect.FieldDescriptor) {
		switch x := v.Interface().(type) {
		case protoreflect.List:
			for i := range x.Len() {
				field(name, x.Get(i), f)
			}
		case protoreflect.Map:
			x.Range(func(key protoreflect.MapKey, v protoreflect.Value) bool {
				field(protoreflect.Name(key.String()), v, f.MapValue())
				return true
			})
		case protoreflect.Message:
			words = append(words, fmt.Sprintf("%s{%s}", name, messageText(x.Interface())))
		case protoreflect.EnumNumber:
			words = append(words, fmt.Sprint(name, ":", f.Enum().Values().ByNumber(x).Name()))
		default:
			words = append(words, compact(fmt.Sprintf("%s:%v", name, x)))
		}
	}
	r := m.ProtoReflect()
	switch encoded, _ := proto.Marshal(m); r.Descriptor().FullName() {
	case "gnmi.Path":
		path := &gnmi.Path{}
		_ = proto.Unmarshal(encoded, path) // what was just marshalled
		return translate.PathString(path)
	case "gnmi.TypedValue":
		value := &gnmi.TypedValue{}
		_ = proto.Unmarshal(encoded, value)
		return valueText(value)
	}
	for i := range r.Descriptor().Fields().Len() {
		if f := r.Descriptor().Fields().Get(i); r.Has(f) {
			field(f.Name(), r.Get(f), f)
		}
	}
	return strings.Join(words, " ")
}
