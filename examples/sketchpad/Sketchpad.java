import edu.vub.at.IAT;
import edu.vub.at.exceptions.InterpreterException;
import edu.vub.at.objects.coercion.Async;
import java.awt.BasicStroke;
import java.awt.BorderLayout;
import java.awt.Color;
import java.awt.Dimension;
import java.awt.Graphics;
import java.awt.Graphics2D;
import java.awt.GridLayout;
import java.awt.Point;
import java.awt.RenderingHints;
import java.awt.event.MouseAdapter;
import java.awt.event.MouseEvent;
import java.awt.image.BufferedImage;
import javax.swing.BorderFactory;
import javax.swing.JCheckBox;
import javax.swing.JComponent;
import javax.swing.JFrame;
import javax.swing.JLabel;
import javax.swing.JPanel;
import javax.swing.SwingUtilities;

/** A window with two sketchpads. Each has a VM of its own, and they meet over the network. */
public final class Sketchpad {
    /** The module {@code sketchpad.at}. */
    public interface Module {
        Pad open(View view);
    }

    /** What Swing asks of AmbientTalk. It does not wait, so the window never freezes. */
    public interface Pad {
        @Async void draw(int colour, int fromX, int fromY, int toX, int toY);
        @Async void setOnline(boolean isOnline);
    }

    /** What AmbientTalk asks of Swing. These run in an actor's turn, and hand over to Swing's thread. */
    public final class View {
        public void draw(int colour, int fromX, int fromY, int toX, int toY) {
            SwingUtilities.invokeLater(() -> paintStroke(new Color(colour), fromX, fromY, toX, toY));
        }

        public void showStatus(String text) {
            SwingUtilities.invokeLater(() -> status.setText(text));
        }
    }

    private static final Dimension SIZE = new Dimension(320, 240);

    final Color pen;
    final BufferedImage drawing = new BufferedImage(SIZE.width, SIZE.height, BufferedImage.TYPE_INT_ARGB);
    final JLabel status = new JLabel("alone");
    final JCheckBox online = new JCheckBox("online", true);
    final JComponent canvas = new JComponent() {
        @Override
        protected void paintComponent(Graphics graphics) {
            graphics.setColor(Color.WHITE);
            graphics.fillRect(0, 0, SIZE.width, SIZE.height);
            graphics.drawImage(drawing, 0, 0, null);
        }
    };
    private final Pad pad;

    /** {@code folder} holds {@code sketchpad.at}. */
    Sketchpad(String folder, Color pen) throws InterpreterException {
        this.pen = pen;
        IAT vm = new IAT(new String[] {"-o", "app=" + folder});
        Module module = (Module) vm.evalAndWrap("/.app.sketchpad", Module.class);
        pad = module.open(new View());
    }

    public static void main(String[] arguments) throws InterpreterException {
        String folder = arguments.length > 0 ? arguments[0] : ".";
        Sketchpad left = new Sketchpad(folder, Color.RED);
        Sketchpad right = new Sketchpad(folder, Color.BLUE);
        SwingUtilities.invokeLater(() -> show(left, right));
    }

    static void show(Sketchpad left, Sketchpad right) {
        JFrame window = new JFrame("Sketchpad");
        window.setLayout(new GridLayout(1, 2));
        window.add(left.panel("Red's VM"));
        window.add(right.panel("Blue's VM"));
        window.setDefaultCloseOperation(JFrame.EXIT_ON_CLOSE);
        window.setResizable(false);
        window.pack();
        window.setVisible(true);
    }

    private JPanel panel(String title) {
        MouseAdapter mouse = new MouseAdapter() {
            private Point last;

            @Override
            public void mousePressed(MouseEvent event) {
                last = event.getPoint();
            }

            @Override
            public void mouseDragged(MouseEvent event) {
                pad.draw(pen.getRGB(), last.x, last.y, event.getX(), event.getY());
                last = event.getPoint();
            }
        };
        canvas.addMouseListener(mouse);
        canvas.addMouseMotionListener(mouse);
        canvas.setPreferredSize(SIZE);
        online.addActionListener(event -> pad.setOnline(online.isSelected()));

        JPanel panel = new JPanel(new BorderLayout());
        panel.setBorder(BorderFactory.createTitledBorder(title));
        panel.add(canvas, BorderLayout.NORTH);
        panel.add(online, BorderLayout.WEST);
        panel.add(status, BorderLayout.EAST);
        return panel;
    }

    private void paintStroke(Color colour, int fromX, int fromY, int toX, int toY) {
        Graphics2D graphics = drawing.createGraphics();
        graphics.setRenderingHint(RenderingHints.KEY_ANTIALIASING, RenderingHints.VALUE_ANTIALIAS_ON);
        graphics.setStroke(new BasicStroke(5, BasicStroke.CAP_ROUND, BasicStroke.JOIN_ROUND));
        graphics.setColor(colour);
        graphics.drawLine(fromX, fromY, toX, toY);
        graphics.dispose();
        canvas.repaint();
    }
}
