package edu.vub.at.trace;

import edu.vub.at.exceptions.InterpreterException;
import edu.vub.at.objects.ATObject;
import edu.vub.at.objects.natives.NATTable;
import edu.vub.at.objects.natives.grammar.AGSymbol;
import java.io.IOException;
import java.io.Writer;
import java.util.List;
import java.util.StringJoiner;

/** A log of events in the JSON format of the Causeway debugger. Its stack traces are empty. */
public class Tracer {
    private final Writer output;
    private final Marker marker;
    private String separator = "\n";

    public Tracer(Writer output, Marker marker) throws IOException {
        this.output = output;
        this.marker = marker;
        output.write("[");
    }

    /** Ends the log. The writer stays open. */
    public void close() throws IOException {
        output.write("\n]\n");
        output.flush();
    }

    /** Keeps a file out of the stack traces, as all are. */
    public void filter(String sourceFile) {}

    public void comment(String text) throws IOException {
        write(List.of("Comment"), member("text", text));
    }

    public void problem(ATObject reason) throws IOException, InterpreterException {
        write(List.of("Problem"), member("text", messageOf(reason)), reason(reason));
    }

    public void got(String message, ATObject letter) throws IOException {
        write(List.of("Got"), member("message", message));
    }

    public void sent(String message) throws IOException {
        write(List.of("Sent"), member("message", message));
    }

    public void returned(String message) throws IOException {
        write(List.of("Returned", "Sent"), member("message", message));
    }

    public void sentIf(String message, String condition) throws IOException {
        write(List.of("SentIf", "Sent"), member("condition", condition), member("message", message));
    }

    public void resolved(String condition) throws IOException {
        write(List.of("Resolved"), member("condition", condition));
    }

    public void progressed(String condition) throws IOException {
        write(List.of("Progressed", "Resolved"), member("condition", condition));
    }

    public void fulfilled(String condition, ATObject receiver, ATObject message) throws IOException {
        write(List.of("Fulfilled", "Resolved"), member("condition", condition));
    }

    public void rejected(String condition, ATObject reason, ATObject receiver, ATObject message)
            throws IOException, InterpreterException {
        write(List.of("Rejected", "Resolved"), member("condition", condition), reason(reason));
    }

    private void write(List<String> kinds, String... members) throws IOException {
        StringJoiner classes = new StringJoiner(",", "\"class\":[", "]");
        for (String kind : kinds) classes.add(quoted("org.ref_send.log." + kind));
        classes.add(quoted("org.ref_send.log.Event"));

        Anchor anchor = marker.apply();
        String turn = "{" + member("loop", anchor.loop()) + ",\"number\":" + anchor.turn() + "}";
        StringJoiner event = new StringJoiner(",", "{", "}").add(classes.toString());
        event.add("\"anchor\":{\"number\":" + anchor.number() + ",\"turn\":" + turn + "}");
        for (String member : members) event.add(member);
        event.add("\"trace\":{\"calls\":[]}");
        output.write(separator + event);
        separator = ",\n";
    }

    private static String reason(ATObject exception) throws InterpreterException {
        return "\"reason\":{" + member("message", messageOf(exception)) + "}";
    }

    private static String messageOf(ATObject exception) throws InterpreterException {
        ATObject message = exception.impl_invoke(exception, AGSymbol.jAlloc("message"), NATTable.EMPTY);
        return message.asNativeText().javaValue;
    }

    private static String member(String name, String value) {
        return quoted(name) + ":" + quoted(String.valueOf(value));
    }

    /** It is all ASCII, so the writer's encoding does not matter. */
    private static String quoted(String text) {
        StringBuilder json = new StringBuilder("\"");
        for (char c : text.toCharArray()) {
            boolean isPlain = c >= ' ' && c <= '~' && c != '"' && c != '\\';
            json.append(isPlain ? String.valueOf(c) : String.format("\\u%04x", (int) c));
        }
        return json.append('"').toString();
    }
}
