package samples;

import edu.vub.at.actors.eventloops.BlockingFuture;
import edu.vub.at.exceptions.InterpreterException;
import edu.vub.at.exceptions.XAmbienttalk;
import edu.vub.at.exceptions.XIllegalOperation;
import edu.vub.at.exceptions.XSelectorNotFound;
import edu.vub.at.objects.ATClosure;
import edu.vub.at.objects.ATObject;
import edu.vub.at.objects.ATTable;
import edu.vub.at.objects.ATTypeTag;
import edu.vub.at.objects.coercion.Async;
import edu.vub.at.objects.natives.NATNumber;
import edu.vub.at.objects.natives.NATTable;
import edu.vub.at.objects.natives.NATText;
import edu.vub.at.objects.natives.NATTypeTag;
import edu.vub.at.objects.natives.grammar.AGSymbol;
import edu.vub.at.objects.symbiosis.JavaObject;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.function.Consumer;

/** Code that is written against the classes of AmbientTalk 2.23. */
public class Original {
    public interface Sink { @Async void put(int number); }
    public interface Cell { BlockingFuture read(boolean fails); }
    public interface Risky { void run() throws InterpreterException; }
    public interface Custom { void run() throws XAmbienttalk; }
    public interface Reader { String read(List<NATText> words); }
    public interface Words { List<NATText> words(); }

    public static String kind(ATObject value) { return kindOfAny(value); }
    public static ATObject same(ATObject value) { return value; }

    public static String kindOfAny(Object value) {
        Class<?> own = value.getClass();
        return (java.lang.reflect.Proxy.isProxyClass(own) ? own.getInterfaces()[0] : own).getSimpleName();
    }

    public static String overloaded(String text) { return "String"; }
    public static String overloaded(NATText text) { return "NATText"; }
    public static String overloaded(NATNumber number) { return "NATNumber"; }
    public static String overloaded(ATObject value) { return "ATObject"; }

    public static String name(AGSymbol symbol) { return symbol.toString(); }
    public static boolean isFig(Object value) { return value == AGSymbol.jAlloc("fig"); }
    public static boolean holdsFig(Iterable<?> values) { return isFig(values.iterator().next()); }
    public static NATText text() { return NATText.atValue("made"); }
    public static ATObject row() { return NATTable.of(NATNumber.ONE, NATTable.EMPTY, JavaObject.wrapperFor(new ArrayList<>())); }
    public static boolean containsItself(NATTable table) { return table.elements_[0] == table; }
    public static String print(ATObject value) throws InterpreterException { return value.meta_print().javaValue; }
    public static ATObject apply(ATClosure block) throws InterpreterException { return block.base_apply(NATTable.of(NATNumber.atValue(20))); }
    public static ATObject store(ATTable table) throws InterpreterException { return table.base_atPut(NATNumber.ONE, text()); }
    public static String asText(ATObject value) throws InterpreterException { return value.asNativeText().javaValue; }

    public static int sum(Object table) throws InterpreterException {
        int sum = 0;
        for (ATObject element : ((ATObject) table).asNativeTable().elements_) sum += element.asNativeNumber().javaValue;
        return sum;
    }

    public static String describe(ATTypeTag tag) throws InterpreterException {
        return tag.base_typeName() + " " + tag.base_isSubtypeOf(NATTypeTag.atValue("Fruit"));
    }

    public static ATObject send(ATObject receiver, String selector) throws InterpreterException {
        return receiver.impl_invoke(receiver, AGSymbol.jAlloc(selector), NATTable.EMPTY);
    }

    public static String first(List<NATText> words) { return words.get(0).javaValue; }
    public static String firstOfCopy(ArrayList<? extends NATText> words) { return words.get(0).javaValue; }
    public static String firstAnswered(Words source) { return first(source.words()); }
    public static Reader reader() { return words -> words.get(0).javaValue; }
    public static void append(List<NATText> words) { words.add(text()); }

    public static String racks(Map<NATText, List<NATNumber>> racks) {
        racks.put(text(), List.of(NATNumber.ONE));
        Map.Entry<NATText, List<NATNumber>> first = racks.entrySet().iterator().next();
        return first.getKey().javaValue + " " + racks.get(first.getKey()).get(0).javaValue;
    }

    public static void refuse() throws XIllegalOperation { throw new XIllegalOperation("not now"); }

    public static String caught(Risky code) {
        try {
            code.run();
            return "nothing";
        } catch (XSelectorNotFound missing) {
            return "XSelectorNotFound";
        } catch (InterpreterException other) {
            return other.getClass().getSimpleName() + " " + other.getMessage();
        }
    }

    public static String caughtAsCustom(Custom code) {
        try {
            code.run();
            return "nothing";
        } catch (XAmbienttalk raised) {
            return "XAmbienttalk";
        }
    }

    public static void pass(Risky code) throws InterpreterException { code.run(); }

    /** The actor waits for the thread, so this returns only if the thread does not wait for the actor. */
    public static void putFromThread(Sink sink) throws InterruptedException {
        Thread thread = new Thread(() -> sink.put(1));
        thread.start();
        thread.join();
    }

    public static void readLater(Cell cell, Consumer<String> report) {
        BlockingFuture good = cell.read(false), bad = cell.read(true);
        report.accept("determined at once: " + good.isDetermined());
        new Thread(() -> {
            try {
                report.accept("value " + good.get());
                bad.get();
            } catch (Exception ruin) {
                report.accept(ruin.getClass().getSimpleName() + " " + ruin.getMessage());
            }
        }).start();
    }
}
